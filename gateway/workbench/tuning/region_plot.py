"""The picture of the stable gains."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from controllers.analysis import DPartition
from controllers.analysis.regions import Span
from gateway.workbench.plotting.figures import BLUE, GREY, INK, RED, check_picture_path, picture
from gateway.workbench.tuning.loop_plot import plot_loops
from gateway.workbench.tuning.study import Study


def plot_study(
    path: Path, title: str, study: Study, spans: tuple[Span | None, Span | None]
) -> None:
    """Shades each stable region, and marks the gains. A law without a region gets its responses."""
    if not study.slices:
        plot_loops(path, title, {"loop": study.trial}, 0.02)
        return
    check_picture_path(path)
    planes, stable = {each.name: each.plane for each in study.slices}, study.trial.verdict.stable
    windows = np.array([plane.window() for plane in planes.values()])
    kp, ki = (
        spans[axis] or (windows[:, axis, 0].min(), windows[:, axis, 1].max()) for axis in (0, 1)
    )
    # A family is ordered, and shades of one ramp stay clean where they overlap.
    ramp = colormaps["viridis"](np.linspace(0.1, 0.8, len(planes)))
    colors = [to_hex(tuple(each)) for each in ramp] if len(planes) > 1 else [BLUE]
    with picture(path, 10, 6.6) as figure:
        axes = figure.subplots()
        keys = [
            _shade(axes, plane, (kp, ki), name, color, alone=len(planes) == 1)
            for (name, plane), color in zip(planes.items(), colors, strict=True)
        ]
        law = next(iter(planes.values())).law
        verdict = {True: "stable", False: "unstable", None: "undecided"}[stable]
        mark = axes.plot(
            law.kp,
            law.ki,
            "o" if stable else "X",
            color=INK if stable else RED,
            markersize=9,
            markeredgecolor="white",
            label=f"kp = {law.kp:.4g}, ki = {law.ki:.4g}: {verdict}",
        )
        axes.set(xlim=kp, ylim=ki, xlabel="kp", ylabel="ki", title="Stable gains")
        figure.legend(
            handles=[*keys, *mark], loc="outside lower center", ncols=min(len(keys) + 1, 5)
        )
        figure.suptitle(title)


def _shade(
    axes: Axes, plane: DPartition, window: tuple[Span, Span], name: str, color: str, alone: bool
) -> Patch:
    region, fill = plane.region(window), to_rgba(color, 0.22 if alone else 0.1)
    if alone:
        # Far outside the window, a line is of no use and can overflow the renderer.
        reach = 50 * abs(np.array(window)).max(axis=1, keepdims=True)
        axes.plot(
            *np.where(abs(plane.curve) < reach, plane.curve, np.nan), color=GREY, linewidth=0.8
        )
        axes.axhline(0, color=GREY, linewidth=0.8)
    if not region.stable.any():
        return Patch(facecolor="none", edgecolor=color, label=f"{name}: none in view")
    level = gaussian_filter(region.stable.astype(float), 1.0)  # smooths the pixels' stairs
    axes.contourf(region.kp, region.ki, level, [0.5, 2], colors=[fill])
    if not region.stable.all():
        axes.contour(region.kp, region.ki, level, [0.5], colors=[color], linewidths=1.7)
    return Patch(facecolor=fill, edgecolor=color, label=name)
