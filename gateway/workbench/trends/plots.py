"""Pictures of recorded data: against a fitted model, and for a loop's health."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from controllers.arrays import Floats
from controllers.health.assess import LoopHealth
from controllers.health.harris import harris_index
from controllers.health.signals import autocovariance
from controllers.identification.fit import Identification
from gateway.workbench.datafiles.trend import Trend
from gateway.workbench.plotting.figures import BLUE, COLORS, GREEN, GREY, INK, RED, picture, plain
from gateway.workbench.trends.assessment import describe

MOST_DOTS = 4000


def plot_fit(
    path: Path, title: str, trend: Trend, found: Identification, input_before: float | None
) -> None:
    best, good = found.best, np.isfinite(found.best.output)
    with picture(path, 10, 7) as figure:
        top, errors, bottom = figure.subplots(3, sharex=True, height_ratios=[4, 1.2, 1.2])
        whole_time = time_axis(bottom, trend.time)
        time, y = whole_time[good], trend.signals["output"][good]
        some = slice(None, None, len(time) // MOST_DOTS + 1)
        top.plot(time[some], y[some], ".", color=GREY, markersize=3, label="measured")
        colors = iter([BLUE, *COLORS[2:]])
        for fit in sorted(found.fits, key=lambda each: each is not best):
            zeros = f", {fit.model.numerator[0][0]:.0f} zeros" if fit.kind == "rational" else ""
            label = f"{fit.kind}{zeros}: {fit.fit_percent:.1f} %"
            if fit is best:
                top.plot(time, fit.output[good], color=RED, linewidth=2, label=label, zorder=3)
            elif fit.fit_percent > best.fit_percent - 10:
                top.plot(time, fit.output[good], "--", color=next(colors), linewidth=1, label=label)
        top.legend(markerscale=2)
        top.set(title=f"{best.model:.4}", ylabel=_label(trend, "output"))
        errors.plot(time[some], (y - best.output[good])[some], ".", color=GREY, markersize=2)
        errors.axhline(0, color=RED, linewidth=1)
        errors.set_ylabel("residual")
        u = trend.signals["input"]
        u = np.append(u[0] if input_before is None else input_before, u)
        bottom.step(np.append(whole_time[0], whole_time), u, where="post", color=BLUE)
        bottom.set_ylabel(_label(trend, "input"))
        bottom.margins(x=0.01, y=0.12)
        figure.suptitle(plain(title))
        figure.align_ylabels()


def plot_health(path: Path, title: str, trend: Trend, health: LoopHealth) -> None:
    signals, words = trend.signals, describe(health)
    heights = [1.2, 0.9, 1.2] if health.judged else [1.2, 0.9]
    with picture(path, 11, 2.4 * sum(heights)) as figure:
        layout = figure.add_gridspec(len(heights), 3, height_ratios=heights)
        top = figure.add_subplot(layout[0, :])
        middle = figure.add_subplot(layout[1, :], sharex=top)
        time, good = time_axis(middle, trend.time), np.isfinite(signals["pv"])
        top.plot(time[good], signals["pv"][good], color=BLUE, linewidth=1, label="PV")
        if "sp" in signals:
            top.step(time, signals["sp"], "--", where="post", color=INK, lw=1, label="setpoint")
        top.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        top.set(title=f"Oscillation: {words['Oscillation']}", ylabel=_label(trend, "pv"))
        top.tick_params(labelbottom=False)
        middle.plot(time, signals["out"], color=GREEN, linewidth=1)
        middle.set(title=f"Stiction {words['Stiction']}", ylabel=_label(trend, "out"))
        if health.judged:
            for axes in (top, middle):
                start, end = np.interp(health.judged, trend.time, time)
                axes.axvspan(time[0], start, color=GREY, alpha=0.15, linewidth=0)
                axes.axvspan(end, time[-1], color=GREY, alpha=0.15, linewidth=0)
            _evidence([figure.add_subplot(layout[2, n]) for n in range(3)], trend, health)
        figure.suptitle(plain(title))
        figure.align_ylabels()


def _evidence(panels: list[Axes], trend: Trend, health: LoopHealth) -> None:
    assert health.judged
    phase, correlation, harris = panels
    signals = trend.signals
    wanted = signals.get("sp", np.zeros(len(trend.time)))
    rows = np.isfinite(signals["pv"] + signals["out"] + wanted)
    rows &= (trend.time >= health.judged[0]) & (trend.time <= health.judged[1])
    time, pv = trend.time[rows], signals["pv"][rows]
    phase.plot(signals["out"][rows], pv, color=BLUE, linewidth=0.5, alpha=0.7)
    phase.set(title="PV against output", xlabel="output", ylabel="PV", xmargin=0.05)

    even, step = np.linspace(time[0], time[-1], len(time), retstep=True)
    error = np.interp(even, time, wanted[rows] - pv + (0 if "sp" in signals else pv.mean()))
    covariance = autocovariance(error)[
        : round(4 * health.period / step) if health.period else len(time) // 4
    ]
    correlation.plot(step * np.arange(len(covariance)), covariance / (covariance[0] or 1))
    correlation.axhline(0, color=GREY, linewidth=0.8)
    correlation.set(title="Autocorrelation of the error", xlabel="lag, s", ylim=(-1, 1))
    if health.period:
        correlation.axvline(health.period, color=RED, linestyle="--", linewidth=1, label="period")
        correlation.legend(loc="lower right")

    longest = max(20, 2 * (health.dead_time or 0) / step)
    delays = np.unique(np.linspace(0, longest, 21).astype(int))
    indexes = [harris_index(error, 1 + int(delay)) for delay in delays]
    harris.plot(step * delays, np.array(indexes, dtype=float))
    harris.set(title="Harris index", xlabel="dead time, s", ylim=(0, 1.03))
    if health.harris is not None:
        label = f"{health.harris:.2f} at the {health.dead_time_source} {health.dead_time:.3g} s"
        harris.plot([health.dead_time or 0], [health.harris], "o", color=RED, label=label)
        harris.legend()


def time_axis(axes: Axes, seconds: Floats, what: str = "time since the first row") -> Floats:
    span = np.ptp(seconds)
    unit, size = ("h", 3600) if span > 5 * 3600 else ("min", 60) if span > 1800 else ("s", 1)
    axes.set_xlabel(f"{what}, {unit}")
    return seconds / size


def _label(trend: Trend, key: str) -> str:
    return plain(trend.columns[key][:30])
