"""The picture of an identified matrix: its step responses, and its fit over the data."""

import textwrap
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from controllers.arrays import Floats
from controllers.identification.matrix.elements import ElementFit
from controllers.identification.matrix.fit import MatrixIdentification
from gateway.workbench.plotting.figures import BLUE, COLORS, GREY, RED, picture, plain
from gateway.workbench.trends.plots import MOST_DOTS, time_axis

_DOUBT = COLORS[4]


def plot_matrix(
    path: Path,
    title: str,
    time: Floats,
    signals: Mapping[str, Floats],
    before: Mapping[str, float],
    found: MatrixIdentification,
) -> None:
    rows, columns = found.model.shape
    heights = [0.8 + 1.6 * rows, 0.7 + 1.2 * rows + 0.6 * columns]
    with picture(path, max(10, 2.4 * columns), sum(heights)) as figure:
        layout = figure.add_gridspec(2, height_ratios=heights)
        top, bottom = figure.add_subfigure(layout[0]), figure.add_subfigure(layout[1])
        _draw_grid(top, found, float(np.ptp(time)))
        _draw_record(bottom, time, signals, before, found)
        top.suptitle(f"{plain(title)}: responses to unit steps, with the gain's 95 % interval")


def _draw_grid(figure: SubFigure, found: MatrixIdentification, span: float) -> None:
    grid = figure.subplots(*found.model.shape, sharex="row", squeeze=False)
    for panels, output, row in zip(grid, found.outputs, found.elements, strict=True):
        settled = max(each.response_time * 4.5 for each in row) or span / 10
        seconds = np.linspace(0, min(settled, span), 300)
        for axes, each in zip(panels, row, strict=True):
            _draw_element(axes, each, seconds)
        panels[0].set_ylabel(_label(output), fontweight="bold")
    for axes, name in zip(grid[0], found.inputs, strict=True):
        axes.annotate(
            _label(name),
            (0.5, 1),
            (0, 18),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            fontweight="bold",
        )
    figure.align_ylabels()


def _draw_element(axes: Axes, element: ElementFit, seconds: Floats) -> None:
    time, gain = time_axis(axes, seconds, "time"), element.parameters["gain"]
    low, high = element.intervals.get("gain", (0.0, 0.0))
    color, style = (_DOUBT, "--") if element.doubts else (BLUE, "-")
    title = f"{element.kind}, {gain:.3g} ± {(high - low) / 2:.2g}"
    if element.model:
        response = element.model.step_response(seconds)
        axes.plot(time, response, style, color=color)
        axes.autoscale_view()
        limits = np.array(axes.get_ylim()) * (1.5 if element.doubts else 1.1)
        band = response * low / gain, response * high / gain
        axes.fill_between(time, *band, color=color, alpha=0.2, linewidth=0)
        axes.set_ylim(*limits)
    else:
        axes.plot(time, 0 * time, style, color=_DOUBT if element.doubts else GREY)
        axes.set_yticks([0])
    axes.set_title(title, fontsize=8.5, fontweight="normal")
    if element.doubts:
        axes.set_facecolor("#fdf6e7")
        axes.text(0.03, 0.85, "? hardly shown", transform=axes.transAxes, color=RED)


def _draw_record(
    figure: SubFigure,
    seconds: Floats,
    signals: Mapping[str, Floats],
    before: Mapping[str, float],
    found: MatrixIdentification,
) -> None:
    rows, columns = found.model.shape
    panels = figure.subplots(rows + columns, sharex=True, height_ratios=[2] * rows + [1] * columns)
    time = time_axis(panels[-1], seconds)
    some = slice(None, None, len(time) // MOST_DOTS + 1)
    for i, name in enumerate(found.outputs):
        axes, good = panels[i], np.isfinite(found.simulated[i])
        fitted = np.where(good, signals[name], np.nan)  # a spike would take the whole scale
        axes.plot(time[some], fitted[some], ".", color=GREY, markersize=3, label="measured")
        label = f"fit, {found.fit_percent[i]:.1f} %"
        axes.plot(time[good], found.simulated[i, good], color=RED, label=label)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), markerscale=2)
    for axes, name in zip(panels[rows:], found.inputs, strict=True):
        u = np.append(before.get(name, signals[name][0]), signals[name])
        axes.step(np.append(time[0], time), u, where="post", color=BLUE)
        axes.margins(x=0.01, y=0.15)
    for axes, name in zip(panels, found.outputs + found.inputs, strict=True):
        axes.set_ylabel(_label(name), rotation=0, ha="right", va="center")
    figure.suptitle("The fit over the data")
    figure.align_ylabels()


def _label(name: str) -> str:
    return plain(textwrap.fill(name[:40], 14))
