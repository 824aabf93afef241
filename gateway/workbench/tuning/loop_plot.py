"""The picture of one or more closed loops: step, output and Bode."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from controllers.arrays import Floats
from gateway.workbench.plotting.figures import COLORS, GREY, picture
from gateway.workbench.tuning.report import Trial

_STYLES = [(color, dashes) for dashes in ("-", "--") for color in COLORS]


def plot_loops(path: Path, title: str, trials: Mapping[str, Trial], band: float) -> None:
    horizon, omega = _horizon(trials), _frequencies(trials)
    with picture(path, 11.5, 7.2) as figure:
        (pv, gain), (out, phase) = figure.subplots(2, 2, sharex="col")
        outputs = []
        for (name, trial), (color, dashes) in zip(trials.items(), cycle(_STYLES)):
            style = {"color": color, "linestyle": dashes}
            label = name if trial.verdict.stable else f"{name} (not stable)"
            if trial.verdict.stable is not None:
                _bode(gain, phase, trial, omega, label, style)
            if trial.step:
                times, response, output = trial.loop.step(horizon)
                pv.plot(times, response, color=color, linestyle=dashes)
                held = "steps-post" if trial.loop.period else "default"
                out.plot([0, *times], [0, *output], color=color, linestyle=dashes, drawstyle=held)
                outputs.append(output)
        pv.set(title="PV after a unit setpoint step", xlim=(-horizon / 100, horizon))
        out.set(title="Output", xlabel="time (s)")
        _cut_kicks(out, outputs)
        if outputs:
            pv.axhspan(1 - band, 1 + band, color=GREY, alpha=0.2, linewidth=0)
        else:
            for axes in (pv, out):
                axes.set(xticks=[], yticks=[])
                axes.text(
                    0.5, 0.5, "no response that settles", ha="center", transform=axes.transAxes
                )
        gain.axhline(0, color=GREY, linewidth=1)
        gain.set(title="Loop gain (dB)", xscale="log", ylim=(-45, 45))
        phase.axhline(-180, color=GREY, linewidth=1)
        phase.set(title="Loop phase (°)", xlabel="frequency (rad/s)")
        phase.set(ylim=(-300, 30), yticks=range(-270, 1, 45))
        if len(gain.lines) > 2:
            figure.legend(loc="outside lower center", ncols=min(len(trials), 5))
        figure.suptitle(title)


def _bode(
    gain: Axes, phase: Axes, trial: Trial, omega: Floats, label: str, style: dict[str, str]
) -> None:
    loop, margins = trial.loop, trial.verdict.margins
    omega = omega[omega < np.pi / loop.period] if loop.period else omega
    crossings = [margins.crossover, margins.phase_crossover] if margins else []
    marks = [each for each in crossings if each and omega[0] <= each <= omega[-1]]
    omega = np.union1d(omega, marks)
    values, delay = loop.loop_gain(omega), omega * loop.model.dead_time
    degrees = np.degrees(np.unwrap(np.angle(values) + delay) - delay)
    degrees -= 360 * np.round((degrees[0] + 135) / 360)
    marked = np.searchsorted(omega, marks).tolist()
    look = {**style, "marker": "o", "markersize": 4.5, "markevery": marked}
    gain.plot(omega, 20 * np.log10(abs(values)), label=label)[0].set(**look)
    phase.plot(omega, degrees)[0].set(**look)


def _horizon(trials: Mapping[str, Trial]) -> float:
    steps = [trial.step for trial in trials.values() if trial.step]
    times = [step.settling_time for step in steps if step.settling_time] or [1.0]
    # One creeping response must not squeeze all the others into a corner.
    return 1.5 * min(max(times), 2 * float(np.median(times)))


def _frequencies(trials: Mapping[str, Trial]) -> Floats:
    margins = [trial.verdict.margins for trial in trials.values()]
    speeds = [speed for m in margins if m and (speed := m.crossover or m.phase_crossover)]
    period = next(iter(trials.values())).loop.period
    middle = float(np.clip(np.median(speeds or [1.0]), 1e-9, np.pi / period if period else 1e9))
    return np.geomspace(middle / 50, middle * 50, 1500)


def _cut_kicks(out: Axes, outputs: list[Floats]) -> None:
    """A derivative's kick can be a thousand times the rest."""
    if not outputs:
        return
    later = np.concatenate([[0], *(output[len(output) // 50 :] for output in outputs)])
    low, high, peak = later.min(), later.max(), max(abs(output).max() for output in outputs)
    if peak > 8 * (span := high - low) > 0:
        out.set(ylim=(low - span / 2, high + span), title="Output (first peak cut off)")
