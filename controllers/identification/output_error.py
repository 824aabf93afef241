"""Fits one structure to a record, by least squares on the simulated output."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.optimize import least_squares

from controllers.arrays import Floats
from controllers.identification.structures import Structure

_SKETCH_ROWS = 600
_EXACT_MOVES = 4


class Solution(NamedTuple):
    point: Floats
    """The dead time, then the structure's shape."""
    coefficients: Floats
    output: Floats
    cost: float


class Record:
    """An input that is held between its moves, and the output that was measured."""

    def __init__(
        self, moved_at: Floats, moves: Floats, time: Floats, measured: Floats, coarse: bool = False
    ) -> None:
        """A `coarse` record is quicker on uneven times, and less exact."""
        self.moved_at, self.moves, self.time, self.measured = moved_at, moves, time, measured
        self.span = float(time[-1] - moved_at[0])
        self.step = float(np.median(np.diff(time)))
        if len(moves) > _EXACT_MOVES:
            self._lay_grid(coarse or len(time) > 5000)

    def _lay_grid(self, coarse: bool) -> None:
        """Many moves are summed by one convolution, which takes an even grid.

        Even samples lie on it, and are exact. Any other time is shared between its neighbours.
        """
        places = (np.concatenate([self.moved_at, self.time]) - self.moved_at[0]) / self.step
        is_even = np.abs(places - places.round()).max() < 1e-3
        count = round(self.span / self.step) * (1 if is_even or coarse else 3)
        self._grid = np.linspace(0, self.span, min(max(count, 1), 4 * len(self.time)) + 1)
        whole, part = np.divmod((self.moved_at - self.moved_at[0]) / self._grid[1], 1)
        nodes = whole.astype(int)
        spread = np.bincount(
            np.append(nodes, nodes + 1), np.append(1 - part, part) * np.tile(self.moves, 2)
        )
        self._size = fft.next_fast_len(2 * len(self._grid), real=True)
        self._spectrum = fft.rfft(spread, self._size)

    def solve(self, structure: Structure, point: Floats) -> Solution:
        """With the best linear coefficients and offset for this dead time and shape."""
        responses = self.responses(structure, point[0], point[1:])
        responses = responses - responses.mean(axis=1, keepdims=True)
        sizes = np.maximum(np.linalg.norm(responses, axis=1), 1e-150)
        unit, level = responses / sizes[:, None], self.measured.mean()
        weights = np.linalg.lstsq(unit @ unit.T, unit @ (self.measured - level))[0]
        output = level + weights @ unit
        return Solution(
            point, weights / sizes, output, float(np.sum((self.measured - output) ** 2))
        )

    def responses(self, structure: Structure, dead_time: float, shape: Floats) -> Floats:
        """To all the moves, at the record's times: a row for each linear coefficient."""
        if len(self.moves) <= _EXACT_MOVES:
            since = np.maximum(self.time - dead_time - self.moved_at[:, None], 0)
            steps = structure.steps(shape, since.ravel()).reshape(-1, *since.shape)
            return np.asarray(self.moves @ steps)
        steps = structure.steps(shape, np.maximum(self._grid - dead_time, 0))
        on_grid = fft.irfft(fft.rfft(steps, self._size) * self._spectrum, self._size)
        since = self.time - self.moved_at[0]
        return np.array([np.interp(since, self._grid, row[: len(self._grid)]) for row in on_grid])

    def sketches(self) -> list["Record"]:
        """Short records to search on: all of it averaged, and its first moves in full detail."""
        if (size := len(self.time) // _SKETCH_ROWS) < 2:
            return [self]
        starts = np.arange(0, len(self.time), size)
        counts = np.diff(starts, append=len(self.time))
        time, measured = (np.add.reduceat(x, starts) / counts for x in (self.time, self.measured))
        sketches = [self._part(time, measured)]
        first = int(np.searchsorted(self.time, self.moved_at[0]))
        rows = slice(max(first - _SKETCH_ROWS // 10, 0), first + _SKETCH_ROWS)
        if size > 4:
            sketches.append(self._part(self.time[rows], self.measured[rows]))
        return [each for each in sketches if each and np.ptp(each.measured)] or [self]

    def _part(self, time: Floats, measured: Floats) -> "Record | None":
        so_far = self.moved_at < time[-1]
        return (
            Record(self.moved_at[so_far], self.moves[so_far], time, measured)
            if so_far.any()
            else None
        )


def fit_structure(structure: Structure, record: Record) -> Solution:
    """Tries a grid of dead times and lags, and refines the best; the cost has many minima."""
    found = [
        record.solve(structure, _search(structure, sketch).point) for sketch in record.sketches()
    ]
    return _refine(structure, record, min(found, key=_cost).point, evaluations=25)


def _search(structure: Structure, record: Record) -> Solution:
    shortest = min(record.step, record.span / 4)
    lags = np.linspace(np.log(shortest), np.log(record.span), 8)
    dead_times = {0.0, _likeliest_dead_time(record), *np.geomspace(shortest, record.span / 2, 7)}
    best_of_each = []
    for dead_time in sorted(dead_times):
        shapes = itertools.chain.from_iterable(map(structure.starts, lags))
        tried = (record.solve(structure, np.array([dead_time, *shape])) for shape in shapes)
        best_of_each.append(min(tried, key=_cost))
    starts = sorted(best_of_each, key=_cost)[:3]
    starts += [] if any(start is best_of_each[0] for start in starts) else best_of_each[:1]
    return min((_refine(structure, record, start.point, 40) for start in starts), key=_cost)


def _likeliest_dead_time(record: Record) -> float:
    """Where the moves of input and output correlate best. A busy input leaves a narrow minimum."""
    edges = np.linspace(record.moved_at[0], record.time[-1], len(record.time))
    moves = np.histogram(record.moved_at, edges, weights=record.moves)[0]
    changes = np.diff(np.interp(edges, record.time, record.measured))
    size = 2 * len(moves)
    overlap = fft.irfft(fft.rfft(changes, size) * fft.rfft(moves, size).conj(), size)
    return float(np.abs(overlap[: len(moves) // 2 + 1]).argmax() * (edges[1] - edges[0]))


def _refine(structure: Structure, record: Record, start: Floats, evaluations: int) -> Solution:
    lags = np.log(min(record.step, record.span) / 50), np.log(record.span * 100)
    low, high = np.array([(0, 0.9 * record.span), *structure.bounds(lags)]).T
    # The search runs on numbers near 1, whatever the units of time and of the output.
    scale = np.append(max(record.step, record.span / 100), np.ones(len(start) - 1))
    origin = np.clip(start, low + 1e-3 * scale, high - 1e-3 * scale) - scale
    size = np.linalg.norm(record.measured - record.measured.mean())

    def residuals(x: Floats) -> Floats:
        return (record.solve(structure, origin + scale * x).output - record.measured) / size

    bounds = (low - origin) / scale, (high - origin) / scale
    result = least_squares(
        residuals,
        np.ones(len(start)),
        bounds=bounds,
        diff_step=np.full(len(start), 1e-5),
        ftol=1e-6,
        gtol=1e-12,
        max_nfev=evaluations,
    )
    point = origin + scale * result.x
    point[0] *= point[0] > 1e-3 * record.step
    return record.solve(structure, point)


def _cost(solution: Solution) -> float:
    return solution.cost
