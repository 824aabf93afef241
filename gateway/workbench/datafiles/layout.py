"""Which column is the time, and which are the signals: side by side, or one below another."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gateway.system.errors import InputError
from gateway.workbench.datafiles.clock import holds_stamps
from gateway.workbench.datafiles.numbers import is_number, parse_numbers
from gateway.workbench.datafiles.stamps import split_stamp
from gateway.workbench.datafiles.table import Column, find_column, fold, listing

_TIME = re.compile(
    r"(t|ts|.*time.*|elapsed|epoch|zeit|temps|tiempo|secs?|seconds|min|minutes|hours)(_\w+)?"
)
_TAG = re.compile(r"(tag|point|variable|var|signal|item|channel|pen)?[ _]?(name|id)?")
_VALUE = re.compile(r"(var|tag)?[ _]?val(ue)?|wert|reading")
_QUALITY = re.compile(r"quality|status|validity")
_BAD = re.compile(r"bad|uncertain|questionable|invalid", re.IGNORECASE)


def holds_numbers(column: Column) -> bool:
    """Even a signal that is bad most of the time."""
    sample = column.sample()
    return 5 * sum(map(is_number, sample)) > len(sample) and not holds_stamps(column)


def with_dates_joined(columns: Sequence[Column]) -> list[Column]:
    """Makes one column of a date and its clock time. Either's name or number finds it."""
    parts: dict[bool, list[Column]] = {True: [], False: []}
    for column in filter(holds_stamps, columns):
        stamps = [split_stamp(cell) for cell in column.sample()]
        has_days = 2 * sum(bool(stamp.day) for stamp in stamps) > len(stamps)
        if not has_days or all(np.isnan(stamp.clock) for stamp in stamps):
            parts[has_days].append(column)
    if len(parts[True]) != 1 or len(parts[False]) != 1:
        return list(columns)
    (days,), (clocks,) = parts[True], parts[False]
    cells = [f"{d} {c}" if d and c else "" for d, c in zip(days.cells, clocks.cells, strict=True)]
    joined = replace(clocks, cells=cells, other_headings=(days.name, str(days.number)))
    return [joined if column is clocks else column for column in columns if column is not days]


def find_time(columns: Sequence[Column], wanted: str | None, taken: Sequence[str]) -> Column:
    if wanted is not None:
        return find_column(columns, wanted, "--time")
    free = [c for c in columns if not {c.name, c.key, str(c.number)} & {*taken} and any(c.cells)]
    if stamps := next((c for c in free if holds_stamps(c) and len(set(c.sample())) > 1), None):
        return stamps
    named = [column for column in free if _TIME.fullmatch(column.key)]
    rising = [column for column in named or free if _runs_one_way(column)]
    # A lone T may as well be a temperature.
    if found := rising or [column for column in named if column.key != "t"]:
        return found[0]
    raise InputError(
        f"none of {listing(columns)} looks like a time; give --time, or --sample-time if none is"
    )


def _runs_one_way(column: Column) -> bool:
    head = column.cells[:1000]
    values = parse_numbers(head, column.lines, "point", set())
    steps = np.diff(values[np.isfinite(values)])
    least = 0.05 if _TIME.fullmatch(column.key) else 0.3
    back, forth = sorted(np.count_nonzero(way) for way in (steps < 0, steps > 0))
    return bool(forth > least * steps.size and back < 0.05 * steps.size)


def unstacked(columns: Sequence[Column]) -> list[Column] | None:
    """One column for each tag, if these are the tag and value of a long table."""
    numeric = list(filter(holds_numbers, columns))
    values = [column for column in numeric if _VALUE.fullmatch(column.key)] or numeric
    labels = [
        column
        for column in columns
        if column not in values
        and (column not in numeric or (column.name and _TAG.fullmatch(column.key)))
        and not _QUALITY.fullmatch(column.key)
        and 1 < len(set(column.cells) - {""}) <= len(column.cells) / 2
    ]
    if len(values) != 1 or not labels:
        return None
    tags = next((column for column in labels if _TAG.fullmatch(column.key)), labels[0])
    cells = list(values[0].cells)
    for quality in (column for column in columns if _QUALITY.fullmatch(column.key)):
        cells = [q if _BAD.match(q) else cell for q, cell in zip(quality.cells, cells, strict=True)]
    spellings: dict[str, str] = {}
    names = {tag: spellings.setdefault(fold(tag), tag) for tag in dict.fromkeys(tags.cells)}
    rows = defaultdict(list)
    for row, tag in enumerate(tags.cells):
        rows[names[tag]].append(row)
    return [
        Column(number, tag, (), [cells[row] for row in own], [tags.lines[row] for row in own])
        for number, (tag, own) in enumerate(rows.items(), 1)
        if tag
    ]
