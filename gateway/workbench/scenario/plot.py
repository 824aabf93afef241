"""A trial's picture: what was measured, what moved it, and what was expected."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from controllers.runtime import LARGEST_VALUE
from gateway.workbench.plotting.figures import BLUE, GREEN, GREY, INK, RED, picture, plain
from gateway.workbench.scenario.reports import Result
from gateway.workbench.scenario.tables import FaultEvent
from gateway.workbench.scenario.trial import READING, Trace, Trial

_MOST_PANELS = 10
_TIME_UNITS = (("h", 3600, 3 * 3600), ("min", 60, 3600), ("s", 1, 0))  # name, seconds, used from


def plot_result(result: Result, path: Path) -> None:
    trial, scenario = result.trial, result.trial.scenario
    trace = {name: np.where(abs(v) < LARGEST_VALUE, v, np.nan) for name, v in trial.trace().items()}
    unit, scale = next((name, size) for name, size, least in _TIME_UNITS if trial.duration >= least)
    names = _panels(trial, trace)
    heights = [1.6 if name in {e.tag for e in trial.expectations} else 1.0 for name in names]
    with picture(path, 10, 1 + 1.35 * sum(heights)) as figure:
        grid = figure.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)
        for axes, name in zip(grid[:, 0], names, strict=True):
            _draw_tag(axes, trial, trace, name, scale)
            _draw_faults(axes, trial, name, scale)
            _draw_verdicts(axes, result, name, scale, unit)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        grid[-1, 0].set(xlabel=f"time, {unit}", xlim=(0, trial.duration / scale))
        outcome = result.unfinished or ("passed" if result.passed else "FAILED")
        lines = f"{scenario.name}: {outcome}", *textwrap.wrap(scenario.table.description, 100)
        figure.suptitle(plain("\n".join(lines)), color=INK if result.passed else RED)


def _panels(trial: Trial, trace: Trace) -> list[str]:
    """The measurements and valves, and whatever else is judged or was moved."""
    plant = trial.scenario.unit.plant
    measured = [signal.name for signal in plant.measurements]
    drawn = {trial.setpoint_of(name) for name in measured}
    others = [signal.name for signal in plant.settings if signal.name not in drawn]
    others += [f"{block.loop.name}.mode" for block in trial.scenario.unit.blocks]
    moved = [name for name in others if len(np.unique(trace[name])) > 1]
    judged = [each.tag for each in trial.expectations if each.mode is None]
    return list(dict.fromkeys([*measured, *plant.valves, *judged, *moved]))[:_MOST_PANELS]


def _draw_tag(axes: Axes, trial: Trial, trace: Trace, name: str, scale: float) -> None:
    unit, times = trial.scenario.unit, trace["time"] / scale
    if name + READING in trace:
        axes.plot(times, trace[name + READING], color=GREY, lw=0.6, alpha=0.6, label="reading")
    targets = {each.target for each in trial.expectations if each.tag == name} - {None}
    if (setpoint := trial.setpoint_of(name)) and len(np.unique(trace[setpoint])) > 1:
        targets.add(setpoint)
    for target in sorted(targets, key=str):
        if isinstance(target, str):
            axes.plot(times, trace[target], "--", color=INK, lw=1, label=plain(target))
    if name in unit.plant.valves and name in unit.instruments:
        axes.plot(times, trace[f"{name}_position"], color=INK, lw=1, zorder=3, label="position")
    axes.plot(times, trace[name], color=BLUE, lw=1 if name in unit.plant.valves else None)
    signal = unit.plant.signals.get(name)
    axes.set_title(plain(f"{name}, {signal.unit}" if signal and signal.unit else name))


def _draw_faults(axes: Axes, trial: Trial, name: str, scale: float) -> None:
    for event in trial.scenario.events:
        if isinstance(event, FaultEvent) and event.tag in (name, None):
            start, end = event.at / scale, min(event.at + event.lasting, trial.duration) / scale
            axes.axvspan(start, end, color=GREY, alpha=0.15, lw=0)
            if event.tag or axes is axes.figure.axes[0]:
                label, place = f" {event.fault.name.lower()}", axes.get_xaxis_transform()
                axes.text(start, 0.03, label, transform=place, size=8)


def _draw_verdicts(axes: Axes, result: Result, name: str, scale: float, unit: str) -> None:
    measures = [verdict.measure for verdict in result.verdicts if verdict.expectation.tag == name]
    for verdict in result.verdicts:
        each, color = verdict.expectation, GREEN if verdict.passed else RED
        if each.tag != name:
            continue
        if verdict.measure == "band":
            axes.hlines(verdict.limit, each.start / scale, each.until / scale, color, ":")
        elif verdict.measure == "settling_time" and verdict.value is not None:
            axes.axvline((each.start + verdict.value) / scale, color=color, ls=":", lw=1)
        label = f"{verdict.measure} {verdict.measured}"
        if measures.count(verdict.measure) > 1:
            label += f", from {round(each.start / scale, 1):g} {unit}"
        axes.plot([], [], "o" if verdict.passed else "X", color=color, ms=5, label=label)
