"""Many piecewise linear functions, evaluated at once."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats


class Polylines:
    """One a column, through the points (x, y), and constant beyond its ends. x never falls."""

    def __init__(self, lines: Sequence[tuple[Sequence[float], Sequence[float]]]) -> None:
        self._starts, self._widths, self._slopes = np.zeros(
            (3, max(len(x) for x, _ in lines) - 1, len(lines))
        )
        self._first = np.array([y[0] for _, y in lines], dtype=float)
        self._jumps = np.zeros_like(self._starts)
        for column, (x, y) in enumerate(lines):
            used, widths, rises = slice(len(x) - 1), np.diff(x), np.diff(y)
            self._starts[used, column], self._widths[used, column] = x[:-1], widths
            self._slopes[used, column] = rises / np.where(widths, widths, np.inf)
            self._jumps[used, column] = rises * (widths == 0)

    def __call__(self, x: Floats) -> Floats:
        beyond = x - self._starts
        covered = np.minimum(np.maximum(beyond, 0.0), self._widths)
        y: Floats = self._first + (self._slopes * covered + self._jumps * (beyond > 0)).sum(axis=0)
        return y
