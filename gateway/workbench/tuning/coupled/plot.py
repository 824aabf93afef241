"""The grid of a design's setpoint responses."""

from pathlib import Path

import numpy as np

from gateway.system.notation import format_duration
from gateway.workbench.plotting.figures import BLUE, GREY, RED, picture, plain
from gateway.workbench.tuning.coupled.report import DesignReport


def plot_setpoint_steps(path: Path, report: DesignReport) -> None:
    """A row for each PV, and a column for each setpoint that is not an inner loop's."""
    structure, found = report.design.structure, report.responses
    assert found, "only a stable design has responses"
    stepped = [k for k in range(len(structure.pairs)) if k not in structure.inner.values()]
    height, width = len(structure.pairs), len(stepped)
    # With PVs in unlike units, a shared scale would flatten each loop's own response.
    alike = abs(found.setpoint[:, stepped]).max() < 3
    with picture(path, max(8, 2.4 * width), max(5.5, 1.7 * height)) as figure:
        grid = figure.subplots(
            height, width, sharex="col", sharey="row" if alike else "none", squeeze=False
        )
        for column, k in zip(grid.T, stepped, strict=True):
            unsettled = np.flatnonzero(abs(found.setpoint[k, k] - 1) > 0.02)
            end = 1.6 * found.times[unsettled.max(initial=4)]
            shown = found.times <= end
            for i, axes in enumerate(column):
                axes.axhline(float(i == k), color=GREY, linewidth=1, linestyle="--")
                axes.axhline(0.05, alpha=0)  # so that rounding errors do not fill the scale
                axes.plot(
                    found.times[shown], found.setpoint[i, k, shown], color=BLUE if i == k else RED
                )
            column[0].set(title=f"Step of {plain(structure.pvs[k])}")
            column[-1].set(xlabel="time (s)")
            column[-1].locator_params(axis="x", nbins=6)
        for axes, pv in zip(grid[:, 0], structure.pvs, strict=True):
            axes.set(ylabel=plain(pv))
        kind = f", {report.tables.kind} decoupler" if report.tables.kind else ""
        held = "balanced Ms" if report.design.balanced else "Ms"
        figure.suptitle(
            f"Unit setpoint steps{kind}: {held} {report.design.ms:.2f}, "
            f"sampled every {format_duration(structure.period)}"
        )
