"""Numbers as they are spelled: decimal commas, thousands marks, units and odd minus signs."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from controllers.arrays import Floats
from gateway.system.errors import InputError
from gateway.workbench.datafiles.spelling import DecimalMark

_LARGEST = 1e30  # beyond it, a value is some system's mark for "bad"
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)"  # noqa: RUF001
    r"(?P<exponent>[eE][-+]?\d+)?(?P<close>[-)]?)"
    r"(?P<unit> ?[%°][CF]?|[^\W\d]{1,4}| [^\W\d][\w/°]{0,7})?"
)
_GROUPED = {
    "point": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    "comma": re.compile(r"\d*,?\d*|[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


class _Readings(NamedTuple):
    """A cell's value with either decimal mark; NaN where it cannot be read that way."""

    point: float
    comma: float
    unit: str = ""


def is_number(cell: str) -> bool:
    return not all(map(math.isnan, _read(cell)[:2]))


def unit_in(cells: Iterable[str]) -> str:
    """The unit that cells such as "20 s" carry."""
    return next((unit for cell in cells if (unit := _read(cell).unit)), "")


def marks_in(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks that some cell leaves no doubt about."""
    readings = [_read(cell) for cell in cells]
    return {
        "point" if math.isnan(each.comma) else "comma"
        for each in readings
        if math.isnan(each.point) != math.isnan(each.comma)
    }


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], given: DecimalMark | None, seen: set[DecimalMark]
) -> Floats:
    """NaN for a cell that is no number. `seen` are the marks of the file's other columns."""
    if given != "comma" and "comma" not in seen:
        with suppress(ValueError):
            return _bounded(np.array([float(cell or "nan") for cell in cells]))
    readings = [_read(cell) for cell in cells]
    point, comma = (_bounded(np.array([each[side] for each in readings])) for side in (0, 1))
    only_point, only_comma = np.isnan(comma) > np.isnan(point), np.isnan(point) > np.isnan(comma)
    if (doubtful := np.abs(point - comma) > 0).any() and not given:
        first = int(doubtful.argmax())
        own: set[DecimalMark] = {"point"} if only_point.any() else set()
        own |= {"comma"} if only_comma.any() else set()
        if not own:
            # Beside decimal commas 1.234 stays doubtful; a point needs no other witness.
            own = set(seen)
            if "." in cells[first]:
                own.add("point")
        if len(own) != 1:
            raise InputError(
                f"line {lines[first]}: {cells[first]!r} may be {point[first]:g} or "
                f"{comma[first]:g}; give --decimal point or --decimal comma"
            )
        (given,) = own
    first_choice, second = (comma, point) if given == "comma" else (point, comma)
    return np.where(np.isnan(first_choice), second, first_choice)


def _bounded(values: Floats) -> Floats:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _read(cell: str) -> _Readings:
    if not cell.isascii():
        cell = (
            unicodedata.normalize("NFKC", cell[:80]).replace("\u2212", "-").replace("\u2013", "-")
        )
    match = _NUMBER.fullmatch(cell.removeprefix("'")) if len(cell) < 60 else None
    if not match or (match["sign"] == "(") != (match["close"] == ")"):
        return _Readings(math.nan, math.nan)
    digits = re.sub("[ '\u2019]", "", match["digits"])
    sign = "-" if match["sign"] in ("-", "(") or match["close"] else ""
    point, comma = (
        float(sign + digits.replace(other, "").replace(",", ".") + (match["exponent"] or ""))
        if _GROUPED[mark].fullmatch(digits)
        else math.nan
        for mark, other in (("point", ","), ("comma", "."))
    )
    return _Readings(point, comma, (match["unit"] or "").strip())
