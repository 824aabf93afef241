"""The recent past of every loop, in a fixed amount of memory."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers import Mode
from controllers.arrays import Flags, Floats, Indexes
from gateway.ipc.snapshot import MODES

SIGNALS = "pv", "setpoint", "output", "mode"
MOST_BYTES = 48 * 10**6
_BYTES_A_SAMPLE = 3 * 4 + 1
_STEPS = 1.0, 10.0, 0.1
"""Seconds between the samples of each ring. With very many loops, the last ones are left out."""
_LEAST_DEPTH, _MOST_DEPTH = 600, 36_000
_LONGEST_PAUSE = 3.0
_NO_MODE, _NOT_SELECTED = len(MODES), len(MODES) + 1
_MODE_NAMES = np.array([*MODES, "", "not selected"])
_AUTO, _CASCADE = MODES.index(Mode.AUTO), MODES.index(Mode.CASCADE)


def is_closed(modes: Floats) -> Flags:
    closed: Flags = (modes == _AUTO) | (modes == _CASCADE)
    return closed


def recorded_modes(modes: Floats, selected: Floats) -> Floats:
    """A loop that is not selected is open, and no analysis may take it for one in auto."""
    return np.where(is_closed(modes) & (selected == 0), _NOT_SELECTED, modes)


class Record(NamedTuple):
    """Samples of one loop, the oldest first. Where nothing is known, the mode is ""."""

    step: float
    time: Floats
    values: NDArray[np.float32]
    """Three rows: PV, setpoint and output."""
    codes: NDArray[np.uint8]

    @property
    def modes(self) -> NDArray[np.str_]:
        return _MODE_NAMES[self.codes]

    def only(self, rows: Indexes | slice) -> "Record":
        return Record(self.step, self.time[rows], self.values[:, rows], self.codes[rows])

    def once_in(self, period: float) -> "Record":
        """Without the repeats that a loop slower than the samples leaves."""
        if period <= self.step:
            return self
        firsts = np.unique(self.time // period, return_index=True)[1]
        return self.only(firsts)._replace(step=period)

    def outline(self, slices: int) -> "Record":
        """The samples that hold each slice's extremes, so that no peak, gap or mode is lost."""
        count = len(self.time)
        if count <= 4 * slices:
            return self
        size = math.ceil(count / slices)
        signals = np.pad(np.vstack([self.values, self.codes]), ((0, 0), (0, -count % size)), "edge")
        sliced = signals.reshape(len(signals), -1, size)
        extremes = np.vstack([sliced.argmin(2), sliced.argmax(2)]) + np.arange(0, count, size)
        return self.only(np.union1d(extremes, [count - 1]))


class _Ring:
    def __init__(self, step: float, depth: int, loops: int) -> None:
        self.step = step
        self._added = 0
        # Filled now, so that the memory in use does not creep up for hours.
        self._time = np.full(depth, -math.inf)
        self._values = np.full((depth, 3, loops), np.nan, np.float32)
        self._codes = np.full((depth, loops), _NO_MODE, np.uint8)

    def offer(self, now: float, values: Floats, codes: Floats) -> None:
        last = self._time[(self._added - 1) % len(self._time)]
        if self._added and now // self.step == last // self.step:
            return
        if self._added and now - last > self.step + _LONGEST_PAUSE:
            self._add(last + self.step, np.nan, _NO_MODE)
        self._add(now, values, codes)

    def reaches(self, time: float) -> bool:
        """Whether it has dropped nothing from then on."""
        return bool(self._time[self._added % len(self._time)] <= time)

    def record(self, loop: int, start: float, end: float) -> Record:
        rows = self._rows()
        rows = rows[(self._time[rows] >= start) & (self._time[rows] <= end)]
        rows = rows[np.logical_or.accumulate(self._codes[rows, loop] != _NO_MODE)]
        values = self._values[rows, :, loop].T
        return Record(self.step, self._time[rows], values, self._codes[rows, loop])

    def take_over(self, old: "_Ring", into: Indexes, source: Indexes) -> None:
        for row in old._rows()[-len(self._time) :]:
            self._time[self._added] = old._time[row]
            self._values[self._added][:, into] = old._values[row][:, source]
            self._codes[self._added, into] = old._codes[row, source]
            self._added += 1

    def _rows(self) -> Indexes:
        depth = len(self._time)
        return np.arange(max(self._added - depth, 0), self._added) % depth

    def _add(self, time: float, values: Floats | float, codes: Floats | int) -> None:
        row = self._added % len(self._time)
        with np.errstate(over="ignore"):
            self._time[row], self._values[row], self._codes[row] = time, values, codes
        self._added += 1


class History:
    """Rings of plain samples, from fine and short to coarse and long."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._most_bytes = most_bytes
        self._columns: dict[str, int] = {}
        self._rings: dict[float, _Ring] = {}

    def arrange(self, loops: Iterable[str]) -> None:
        """Make room for these loops. Those that stay keep their past."""
        before, columns = self._columns, {name: column for column, name in enumerate(loops)}
        if columns == before:
            return
        staying = [(columns[name], before[name]) for name in columns if name in before]
        into, source = np.array(staying, dtype=np.intp).reshape(-1, 2).T
        samples = self._most_bytes // (len(columns) * _BYTES_A_SAMPLE + 8)
        steps = sorted(_STEPS[: max(samples // _LEAST_DEPTH, 1)])
        old, self._rings, self._columns = self._rings, {}, columns
        for step in steps:
            self._rings[step] = _Ring(step, min(samples // len(steps), _MOST_DEPTH), len(columns))
            if step in old:
                self._rings[step].take_over(old.pop(step), into, source)

    def add(self, now: float, signals: Floats) -> None:
        """A row for each of SIGNALS, and a column for each loop."""
        codes = np.nan_to_num(signals[3], nan=_NO_MODE)
        for ring in self._rings.values():
            ring.offer(now, signals[:3], codes)

    def between(self, loop: str, start: float, end: float) -> Record:
        """From the finest ring that goes back far enough, or else the longest."""
        rings = list(self._rings.values())
        ring = next((ring for ring in rings if ring.reaches(start)), rings[-1])
        return ring.record(self._columns[loop], start, end)

    def records(self, loop: str) -> list[Record]:
        """One from each ring, the finest first."""
        column = self._columns[loop]
        return [ring.record(column, -math.inf, math.inf) for ring in self._rings.values()]
