"""A time column as seconds, and its rows in order."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controllers.arrays import Floats, Indexes
from gateway.system.errors import InputError
from gateway.system.notation import parse_duration
from gateway.workbench.datafiles.numbers import parse_numbers, unit_in
from gateway.workbench.datafiles.spelling import DateOrder, DecimalMark, Spelling
from gateway.workbench.datafiles.stamps import DAY, is_stamp, parse_stamps, split_stamp
from gateway.workbench.datafiles.table import Column, fold

_UNITS = {
    1e-9: "ns",
    1e-6: "us|μs",
    1e-3: "ms|msecs?|millis(econds)?",
    1.0: "s|secs?|seconds?",
    60.0: "mins?|minutes?",
    3600.0: "h|hrs?|hours?",
    float(DAY): "d|days?",
}
_EPOCH_UNITS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))
_SERIAL_DATES = (32_874, 73_051)  # a spreadsheet's 1990 to 2100


@dataclass(frozen=True)
class Clock:
    seconds: Floats
    """For each row; NaN where there is no time."""
    unit: float = 1.0
    """Seconds for one in a column of numbers."""
    first_stamp: str = ""
    """Empty for a column of numbers."""
    date_order: DateOrder = "ymd"

    def moment(self, text: str, option: str) -> float:
        """Of a time as the column writes it, or of a duration after the first row."""
        start = float(np.nanmin(self.seconds))
        with suppress(ValueError):
            if not self.first_stamp and not text.startswith("+"):
                with suppress(ValueError):
                    if math.isfinite(number := float(text)):
                        return number * self.unit
            return start + parse_duration(text.removeprefix("+"))
        first, stamp = split_stamp(self.first_stamp), split_stamp(text)
        if not self.first_stamp or not is_stamp(text) or (stamp.day and not first.day):
            raise InputError(f"{option} {text!r} is no time of this file, nor such as +5min")
        zone = (first.offset or 0) if stamp.offset is None else 0
        if stamp.day:
            order = "dmy" if self.date_order == "ymd" else self.date_order
            return float(parse_stamps([text], [0], Spelling(date_order=order), [])[0][0] - zone)
        since = stamp.clock - zone - (stamp.offset or 0) - start
        return start + (since + DAY / 8) % DAY - DAY / 8  # also a little before the first row


def holds_stamps(column: Column) -> bool:
    sample = column.sample()
    return 2 * sum(map(is_stamp, sample)) > len(sample)


def read_clock(
    column: Column, spelling: Spelling, marks: set[DecimalMark], notes: list[str]
) -> Clock:
    if holds_stamps(column):
        seconds, order = parse_stamps(column.cells, column.lines, spelling, notes)
        clock = Clock(seconds, date_order=order)
        if np.isfinite(seconds).any():
            return replace(clock, first_stamp=column.cells[int(np.nanargmin(seconds))])
    numbers = parse_numbers(column.cells, column.lines, spelling.decimal, marks)
    if not np.isfinite(numbers).any():
        example = next(iter(column.sample()), "")[:40]
        raise InputError(f"{column} holds no times that can be read, but {example!r}; see --time")
    unit = _seconds_in(spelling.time_unit or "") or _unit_of(column, numbers, notes)
    return Clock(numbers * unit, unit)


def _seconds_in(unit: str) -> float | None:
    return next((size for size, names in _UNITS.items() if re.fullmatch(names, unit)), None)


def _unit_of(column: Column, numbers: Floats, notes: list[str]) -> float:
    last_word = re.findall(r"[^\W_]+|$", fold(column.name))[-2:][0]
    beside = (fold(text).strip("()[]") for text in column.other_headings)
    for word in (fold(unit_in(column.sample())), last_word, *beside):
        if written := _seconds_in(word):
            if written != 1:
                notes.append(f"took {column} as counting in {word}; see --time-unit")
            return written
    known = np.unique(numbers[np.isfinite(numbers)])
    if epoch := next((unit for least, unit in _EPOCH_UNITS if known[0] > least), None):
        return epoch
    in_thousandths = np.allclose(known, known.round(3), rtol=0, atol=1e-9)
    if _SERIAL_DATES[0] < known[0] < known[-1] < _SERIAL_DATES[1] and not in_thousandths:
        if (step := np.median(np.diff(known))) < 1e-3:
            notes.append(f"took {column} as a spreadsheet's days; see --time-unit")
            return DAY
        if step < 0.05:
            raise InputError(f"{column} may be a spreadsheet's days; give --time-unit d or s")
    return 1.0


def in_order(
    time: Floats, values: Floats, lines: Indexes, notes: list[str]
) -> tuple[Indexes, Floats]:
    """The rows by rising time, and their times. `values` has a row for each."""
    rows = np.arange(len(time))
    if 2 * np.count_nonzero(np.diff(time) < 0) > np.count_nonzero(np.diff(time)):
        rows = rows[::-1]  # the newest came first
    back = np.flatnonzero(np.diff(time[rows]) < 0)
    order = np.argsort(time[rows], kind="stable")
    ordered = rows[order]
    repeated = np.diff(time[ordered]) == 0
    differs = np.asarray((np.abs(np.diff(values[ordered], axis=0)) > 0).any(axis=1))
    if back.size:
        # Sorting would shuffle two records into each other, rather than mend a few rows.
        distinct = np.delete(order, np.flatnonzero(repeated & ~differs) + 1)
        if np.count_nonzero(np.diff(distinct) < 0) > 3 * back.size + 2:
            raise InputError(
                f"line {lines[rows[back[0] + 1]]}: the time goes back and covers the same span "
                "again, as when a test restarts or summer time ends; "
                "keep one part, or export the times in UTC"
            )
        notes.append(f"sorted the rows by time; line {lines[rows[back[0] + 1]]} was out of order")
    time = time[ordered]
    if repeated.size and 0.4 < repeated.mean() < 1 and differs[repeated].mean() > 0.02:
        notes.append("most rows share a time with others; spread them evenly up to the next")
        return ordered, _spread(time)
    return ordered, time


def _spread(time: Floats) -> Floats:
    """For stamps that are coarser than the samples, as when a spreadsheet has cut the seconds."""
    stamps, starts, counts = np.unique(time, return_index=True, return_counts=True)
    place = np.arange(len(time)) - np.repeat(starts, counts)
    slots = np.maximum(counts, round(float(np.median(counts))) * np.isin(stamps, stamps[[0, -1]]))
    place[: counts[0]] += slots[0] - counts[0]  # the record began part of the way through
    return np.asarray(time + place * np.median(np.diff(stamps)) / np.repeat(slots, counts))
