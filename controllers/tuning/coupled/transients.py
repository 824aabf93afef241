"""The step responses of a structure, on windows that cover both its quick and its slow loops."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controllers.arrays import Floats
from controllers.models.laplace import StepGrid
from controllers.tuning.coupled.structure import Structure
from controllers.tuning.coupled.sweep import Sweep

_FIRST_SPAN = 30
"""Of the first window, in radians of the fastest crossover."""


class Window(NamedTuple):
    grid: StepGrid
    sweep: Sweep
    weights: Floats
    """The seconds that each of its times stands for; 0 where a finer window serves."""


class Transients:
    def __init__(self, structure: Structure, horizon: float, steps: int, growth: int) -> None:
        """Each window has `steps` steps, and is `growth` times as long as the one before."""
        self.windows: list[Window] = []
        period, covered = structure.period, 0.0
        step = _FIRST_SPAN / structure.speeds.max() / steps
        step = period if step < 2 * period else step
        while covered < horizon:
            grid = StepGrid(step * steps, steps, sampled=step == period)
            weights = np.where(grid.times > covered - step / 2, step, 0.0)
            weights[0] /= 2  # the trapezoid rule
            self.windows.append(Window(grid, Sweep(structure, grid.s), weights))
            covered, step = step * steps, step * growth

    @property
    def weights(self) -> Floats:
        return np.concatenate([each.weights[each.weights > 0] for each in self.windows])

    @property
    def times(self) -> Floats:
        return np.concatenate([each.grid.times[each.weights > 0] for each in self.windows])

    def responses(self, gains: Floats) -> tuple[Floats, Floats]:
        """The errors after a unit step of each setpoint, and the PVs after one at each valve.

        Both are indexed by PV, step and time.
        """
        both = np.concatenate(list(self._responses(gains)), axis=-1)
        return both[:, : gains.shape[1]], both[:, gains.shape[1] :]

    def _responses(self, gains: Floats) -> Iterator[Floats]:
        for grid, sweep, weights in self.windows:
            closed = sweep.closed(gains)
            errors = np.eye(gains.shape[1]) - sweep.to_pvs @ closed.from_setpoints
            values = np.concatenate([errors, closed.sensitivity @ sweep.plant], axis=2)
            yield grid.response(np.moveaxis(values, 0, -1))[..., weights > 0]


def horizon_of(structure: Structure, gains: Floats) -> float:
    """Long enough for these gains to settle: until the integral action has all but won."""
    omega = np.geomspace(structure.slowest_corner / 1e5, structure.speeds.max(), 100)
    sensitivity = Sweep(structure, 1j * omega).closed(gains).sensitivity
    closed = np.flatnonzero(gains[1]).tolist()
    inner = [structure.inner.get(k) for k in closed]
    own = abs(sensitivity.diagonal(0, 1, 2)[:, [k for k in closed if k not in inner]]).max(axis=1)
    slowest = omega[(own > 0.1).argmax()] * 10
    return float(12 * (1 / slowest + (gains[0, closed] / gains[1, closed]).max()))
