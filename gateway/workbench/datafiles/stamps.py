"""Dates and clock times, in the usual spellings, as seconds."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np

from controllers.arrays import Floats
from gateway.system.errors import InputError
from gateway.workbench.datafiles.spelling import DateOrder, Spelling

DAY = 86_400

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?(?: ?([ap])\.?m\b\.?)?"
    r"(?: ?(z$|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?$|utc$|gmt$))?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d(?:\.\d+)?z?)")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-./年])\s?(\d\d?)(?:\2|月)\s?(\d{1,4})[.日]?")
_EPOCH = date(1970, 1, 1)


class Stamp(NamedTuple):
    day: str
    """The date as it is written, if there is one."""
    clock: float
    """Seconds since midnight, or NaN."""
    offset: float | None
    lacks_seconds: bool = False


def split_stamp(cell: str) -> Stamp:
    text = cell[:60].lower().removeprefix("'")
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups())
    if not (match := _CLOCK.search(text)):
        return Stamp(text, math.nan, None)
    hours, minutes, seconds, fraction, half, zone = match.groups()
    day = f"{text[: match.start()].removesuffix('t')} {text[match.end() :]}".strip(" ,-_")
    if fraction and not seconds:  # a spreadsheet's mm:ss.0
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    clock = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
    return Stamp(day, clock, _offset_of(zone), not seconds and not half)


def is_stamp(cell: str) -> bool:
    if not any(map(str.isdigit, cell[:12])):
        return False
    day, clock, *_ = split_stamp(cell)
    if not day:
        return not math.isnan(clock)
    return any(not math.isnan(_midnight(day, order)) for order in ("dmy", "mdy"))


def parse_stamps(
    cells: Sequence[str], lines: Sequence[int], spelling: Spelling, notes: list[str]
) -> tuple[Floats, DateOrder]:
    """Seconds since 1970, or since the first midnight, and the order that the dates were in."""
    with suppress(ValueError):
        moments = [datetime.fromisoformat(cell) for cell in cells]
        aware = (each if each.tzinfo else each.replace(tzinfo=UTC) for each in moments)
        return np.array([each.timestamp() for each in aware]), "ymd"
    stamps = [split_stamp(cell) for cell in cells]
    clock = np.array([stamp.clock - (stamp.offset or 0) for stamp in stamps])
    if (
        2 * sum(not stamp.day for stamp in stamps if not math.isnan(stamp.clock))
        > np.isfinite(clock).sum()
    ):
        return _without_dates(stamps, clock, spelling), "ymd"
    clock = np.nan_to_num(clock)  # spreadsheets leave the time out at midnight

    def read_as(order: DateOrder) -> Floats:
        midnights = {day: _midnight(day, order) for day in {stamp.day for stamp in stamps}}
        return np.asarray(np.add([midnights[stamp.day] for stamp in stamps], clock))

    if spelling.date_order:
        return read_as(spelling.date_order), spelling.date_order
    return _day_or_month_first(read_as("dmy"), read_as("mdy"), cells, lines, notes)


def _day_or_month_first(
    dmy: Floats, mdy: Floats, cells: Sequence[str], lines: Sequence[int], notes: list[str]
) -> tuple[Floats, DateOrder]:
    day_first, month_first = np.isnan(mdy) > np.isnan(dmy), np.isnan(dmy) > np.isnan(mdy)
    if day_first.any() != month_first.any():
        return (dmy, "dmy") if day_first.any() else (mdy, "mdy")
    if not day_first.any():
        shifts = (dmy - mdy)[np.isfinite(dmy)]
        if not shifts.size or np.ptp(shifts) < 1:
            return dmy, "dmy"  # all on one day: only the differences matter
        spans = [np.nanmax(times) - np.nanmin(times) for times in (dmy, mdy)]
        if min(spans) < 12 * DAY and max(spans) > 27 * DAY:
            order: DateOrder = "dmy" if spans[0] < spans[1] else "mdy"
            notes.append(f"took the dates as {order}, which leaves no gap; see --date-order")
            return (dmy if order == "dmy" else mdy), order
    first = int(np.argmax((np.abs(dmy - mdy) > 0) | day_first | month_first))
    raise InputError(
        f"line {lines[first]}: the day and month of {cells[first]!r} cannot be told apart; "
        "give --date-order dmy or --date-order mdy"
    )


def _without_dates(stamps: list[Stamp], clock: Floats, spelling: Spelling) -> Floats:
    known = np.isfinite(clock)
    if all(stamp.lacks_seconds for stamp, is_known in zip(stamps, known, strict=True) if is_known):
        if spelling.time_unit not in ("h", "min"):
            raise InputError("times such as 12:30 need --time-unit h (h:min) or min (min:s)")
        clock = clock / (60 if spelling.time_unit == "min" else 1)
    wrap = DAY if np.nanmax(clock) >= 3600 else 3600
    if np.nanmax(clock) < wrap:
        steps = np.diff(clock[known], prepend=clock[known][0])
        clock[known] += wrap * np.cumsum((steps < -0.9 * wrap) * 1 - (steps > 0.9 * wrap))
    return clock


def _offset_of(zone: str | None) -> float | None:
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone or ""):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 0 if zone else None


def _midnight(text: str, order: str) -> float:
    """Seconds since 1970, or NaN. `order` counts only where the text leaves it open."""
    months = [
        _MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text) if word[:3] in _MONTHS
    ]
    numbers = re.findall(r"\d+", text)
    if len(months) == 1 and len(numbers) == 2:
        parts, order = [numbers[0], str(months[0]), numbers[1]], order.replace("mdy", "dmy")
    elif len(numbers) == 3 and (match := _NUMERIC_DATE.search(text)):
        parts, order = numbers, order.replace("mdy", "dmy") if match[2] == "." else order
    else:
        return math.nan
    field = dict(zip("ymd" if len(parts[0]) > 2 else order, map(int, parts), strict=True))
    try:
        day = date(field["y"] + 2000 * (field["y"] < 100), field["m"], field["d"])
    except (ValueError, OverflowError):
        return math.nan
    return (day - _EPOCH).days * DAY
