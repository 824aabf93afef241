"""A file of signals over time, as arrays on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers.arrays import Flags, Floats
from gateway.system.errors import InputError
from gateway.workbench.datafiles.clock import Clock, holds_stamps, in_order, read_clock
from gateway.workbench.datafiles.layout import find_time, unstacked, with_dates_joined
from gateway.workbench.datafiles.numbers import marks_in, parse_numbers
from gateway.workbench.datafiles.roles import MODE, Role, cast
from gateway.workbench.datafiles.spelling import Spelling
from gateway.workbench.datafiles.table import Column, Table, fold, listing, naming, read_table
from gateway.workbench.datafiles.traces import tag_of


@dataclass(frozen=True)
class Timing:
    """Where the times come from, and which of them count."""

    column: str | None = None
    sample_time: float | None = None
    start: str | None = None
    end: str | None = None

    def __post_init__(self) -> None:
        if self.sample_time == 0 or (self.sample_time and self.column):
            raise InputError("--sample-time must be above zero, and replaces --time")


@dataclass(frozen=True)
class Trend:
    time: Floats
    """Seconds since the file's first row, rising."""
    signals: dict[str, Floats]
    """By option, such as "pv". NaN is a bad value; a mode is its place in `words`."""
    before: dict[str, float]
    """Each signal's last good value before the window, if it has one."""
    words: list[str]
    columns: dict[str, str]
    dropped: list[int]
    """The lines that lack a time or a value, or repeat a time."""
    notes: list[str]
    tags: dict[str, str] = field(default_factory=dict)
    """As `columns`, but in a trace of `simulate` the tag that each column stands for."""

    def summary(self) -> str:
        took = ", ".join(f"{role} = {name}" for role, name in self.columns.items())
        lines = ", ".join(map(str, self.dropped[:5])) + (", ..." if self.dropped[5:] else "")
        where = f" (line{'s' * (len(self.dropped) > 1)} {lines})" if self.dropped else ""
        counts = (
            f"{len(self.time)} rows over {np.ptp(self.time):.6g} s; {len(self.dropped)} dropped"
        )
        notes = (f"Note     {note}" for note in self.notes)
        return "\n".join([f"Columns  {took}", f"Data     {counts}{where}", *notes])

    def as_json(self) -> dict[str, Any]:
        counts = {"rows": len(self.time), "dropped_rows": len(self.dropped)}
        return {"columns": self.columns, **counts, "notes": self.notes}


@dataclass(frozen=True)
class _Series:
    time: Floats
    values: Floats


def read_trend(path: Path, roles: Sequence[Role], timing: Timing, spelling: Spelling) -> Trend:
    with naming(path):
        return _Reader(read_table(path, spelling), timing, spelling).read(roles)


class _Reader:
    def __init__(self, table: Table, timing: Timing, spelling: Spelling) -> None:
        self._columns = with_dates_joined(table.columns)
        self._timing, self._spelling = timing, spelling
        self._notes, self._dropped = table.notes, set(table.left_out)
        self._lines = np.array(self._columns[0].lines)
        self._marks = marks_in(cell for column in self._columns[:50] for cell in column.sample())
        self._words: list[str] = []

    def read(self, roles: Sequence[Role]) -> Trend:
        timing = self._timing
        time = None
        if timing.sample_time is None:
            taken = [name for role in roles for name in (role.wanted, *role.names) if name]
            time = find_time(self._columns, timing.column, taken)
        others = [column for column in self._columns if column is not time]
        tags = unstacked(others) if time else None
        chosen = cast(roles, tags or others)
        if unused := [tag for tag in tags or () if tag not in chosen.values()]:
            self._notes.append(f"did not use the rows of {listing(unused)}")
        clock = self._clock_of(time)

        # Signals that share their rows are put in order together.
        groups: dict[tuple[int, int], list[Role]] = {}
        for role, column in chosen.items():
            own = None if tags or timing.column else self._own_time(column, time)
            groups.setdefault((own or 0, column.number if tags else 0), []).append(role)
        series: dict[Role, _Series] = {}
        for (own, _), group in groups.items():
            stamps = next((column for column in others if column.number == own), None)
            seconds = (self._clock_of(stamps) if stamps else clock).seconds
            series |= self._series_of({role: chosen[role] for role in group}, seconds)

        names = {"time": time.label if time else f"every {timing.sample_time:g} s"}
        names |= {role.key: column.label for role, column in chosen.items()}
        named = {role.key: tag_of(column, tags or others) for role, column in chosen.items()}
        return replace(self._on_one_axis(series, clock, names), tags=named)

    def _clock_of(self, column: Column | None) -> Clock:
        if column is None:
            return Clock(
                np.arange(len(self._lines), dtype=np.float64) * (self._timing.sample_time or 0)
            )
        return read_clock(column, self._spelling, self._marks, self._notes)

    def _own_time(self, column: Column, time: Column | None) -> int | None:
        """Some historians give each signal a column of times, to its left."""
        left = next((each for each in self._columns if each.number == column.number - 1), None)
        is_own = left and time and left.number > time.number + 1 and holds_stamps(left)
        return column.number - 1 if is_own else None

    def _series_of(self, columns: dict[Role, Column], seconds: Floats) -> dict[Role, _Series]:
        lines = np.array(next(iter(columns.values())).lines)
        time = seconds[np.searchsorted(self._lines, lines)]
        values = np.column_stack([self._values_of(*pair) for pair in columns.items()])
        filled = np.array([list(map(bool, column.cells)) for column in columns.values()]).T
        timed = np.flatnonzero(np.isfinite(time))
        order, time = in_order(time[timed], values[timed], lines[timed], self._notes)
        self._dropped |= {*np.delete(lines, timed).tolist()}
        rows, series = timed[order], {}
        for place, (role, column) in enumerate(columns.items()):
            counts = filled[rows, place] | (not role.held)
            own, own_time = rows[counts], time[counts]
            good = np.isfinite(values[own, place])
            if not good.any():
                raise InputError(f"{column} has no numbers; is {role.option} the right column?")
            if empty := np.count_nonzero(~counts):
                self._notes.append(f"{column} keeps its last value through {empty} empty cells")
            kept = _last_of_each(own_time, good)
            self._dropped |= {*lines[own[~(kept & good)]].tolist()}
            series[role] = _Series(own_time[kept], values[own[kept], place])
        return series

    def _values_of(self, role: Role, column: Column) -> Floats:
        if role.names != MODE:
            return parse_numbers(column.cells, column.lines, self._spelling.decimal, self._marks)
        words, places = np.unique([cell[:40] for cell in column.cells], return_inverse=True)
        self._words = [fold(word).removeprefix("'") for word in words.tolist()]
        return places.astype(float)

    def _on_one_axis(
        self, series: dict[Role, _Series], clock: Clock, names: dict[str, str]
    ) -> Trend:
        time = np.unique(np.concatenate([each.time for each in series.values()]))
        signals = {}
        for role, each in series.items():
            latest = np.searchsorted(each.time, time, side="right") - 1
            known = (latest >= 0) if role.held else (each.time[latest] == time)
            signals[role.key] = np.where(known, each.values[latest], np.nan)

        timing, margin = self._timing, 1e-6
        start = time[0] if timing.start is None else clock.moment(timing.start, "--from")
        end = time[-1] if timing.end is None else clock.moment(timing.end, "--to")
        inside, earlier = (time >= start - margin) & (time <= end + margin), time < start - margin
        if not inside.any():
            first = clock.first_stamp or f"{time[0] / clock.unit:.12g}"
            raise InputError(
                f"no rows lie between --from and --to; it starts at {first} "
                f"and lasts {np.ptp(time):g} s"
            )
        steps = np.diff(time[inside])
        if steps.size and steps.max() > max(20 * np.median(steps), 0.05 * steps.sum()):
            at = time[inside][steps.argmax()] - time[0]
            self._notes.append(f"there is a gap of {steps.max():g} s, {at:g} s after the first row")
        before = {key: values[earlier & np.isfinite(values)] for key, values in signals.items()}
        return Trend(
            time[inside] - time[0],
            {key: values[inside] for key, values in signals.items()},
            {key: float(values[-1]) for key, values in before.items() if values.size},
            self._words,
            names,
            sorted(self._dropped),
            list(dict.fromkeys(self._notes)),
        )


def _last_of_each(time: Floats, good: Flags) -> Flags:
    """Of the rows that share a time, the last good one; or the last, if none is good."""
    order = np.lexsort((good, time))
    kept = np.zeros(len(time), dtype=bool)
    kept[order[np.append(np.diff(time[order]) > 0, True)]] = True
    return kept
