"""The gains of many laws, some of them scheduled."""

import numpy as np

from controllers.arrays import Floats
from controllers.blocks.core.loop import Schedule


class GainTable:
    """kp, ki and kd as piecewise linear functions of one signal for each column."""

    def __init__(self, size: int, segments: int) -> None:
        self.scheduled = segments > 0
        self.first = np.zeros((3, size))
        self._starts, self._widths = np.zeros((2, segments, size))
        self._slopes = np.zeros((3, segments, size))

    def load(self, column: int, gains: tuple[float, ...], schedule: Schedule | None) -> None:
        if schedule is None:
            self.first[:, column] = gains
            return
        at = np.asarray(schedule.at, dtype=float)
        values = schedule.gains(gains)
        used = slice(len(at) - 1)
        self.first[:, column] = values[:, 0]
        self._starts[used, column] = at[:-1]
        self._widths[used, column] = np.diff(at)
        self._slopes[:, used, column] = np.diff(values) / np.diff(at)

    def at(self, signal: Floats) -> Floats:
        covered = np.minimum(np.maximum(signal - self._starts, 0.0), self._widths)
        gains: Floats = self.first + np.einsum("gsl,sl->gl", self._slopes, covered)
        return gains
