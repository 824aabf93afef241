"""Which column of a register list says what."""

import re
from collections.abc import Callable, Sequence

from gateway.system.errors import InputError
from gateway.workbench.datafiles.table import Column, find_column, listing
from gateway.workbench.tag_import.words import place_of, table_of, type_of

# For each field, the headings that give it, from the surest down.
_HEADINGS = {
    "address": (r".*addr(ess)?|node ?id", r"(modbus )?reg(ister)?( ?(no|number))?|offset"),
    "type": (r"(data )?(type|format)|datatype", r".*"),
    "table": (r"table|area|(reg(ister)?|object|memory)? ?type|function( code)?|fc",),
    "name": (
        r"volttron point name|tag( ?name)?|name",
        r".*name|symbol|variable|point|signal|parameter",
    ),
    "unit": (r"(eng(ineering)? )?units?|eu|uom",),
    "access": (r"writ(e)?able|access|r/?w|read/write",),
    "bit": (r"bit( (no|number))?",),
    "byte_order": (r"(byte|word) order",),
    "raw_low": (r"raw (min(imum)?|lo(w)?)",),
    "raw_high": (r"raw (max(imum)?|hi(gh)?)",),
    "low": (r"((eng|eu|scaled|range) )?(min(imum)?|lo(w)?)( value)?",),
    "high": (r"((eng|eu|scaled|range) )?(max(imum)?|hi(gh)?)( value)?",),
    "scale": (r"scal(e|ing)( factor)?|multiplier|factor|resolution",),
    "description": (r"desc(ription)?|comments?|notes?|remarks?",),
}


def is_node_id(text: str) -> bool:
    return bool(re.match(r"(nsu?|[isgb])=", text))


def _is_type(text: str) -> bool:
    try:
        return bool(type_of(text))
    except ValueError:
        return False


# Headings mislead: "Register" may hold types, and "Type" tables. So the cells must agree.
_CONTENTS: dict[str, Callable[[str], object]] = {
    "address": lambda cell: place_of(cell) or is_node_id(cell) or ":" in cell,
    "type": _is_type,
    "table": table_of,
}


def find_fields(columns: Sequence[Column], wanted: dict[str, str | None]) -> dict[str, Column]:
    fields = {
        key: find_column(columns, name, f"--{key}")
        for key, name in wanted.items()
        if name is not None
    }
    for key, patterns in _HEADINGS.items():
        for pattern in patterns:
            found = [
                column
                for column in columns
                if key not in fields
                and column not in fields.values()
                and re.fullmatch(pattern, re.sub(r"[\s_.-]+", " ", column.key).strip())
                and _holds(column, key)
            ]
            if len(found) > 1 and key in ("address", "type"):
                raise InputError(f"give --{key}; it may be any of {listing(found)}")
            if found:
                fields[key] = found[0]
    if missing := [f"--{key}" for key in ("name", "address") if key not in fields]:
        raise InputError(f"give {' and '.join(missing)}; the columns are {listing(columns)}")
    return fields


def _holds(column: Column, key: str) -> bool:
    sample = column.sample()
    return 2 * sum(bool(_CONTENTS.get(key, bool)(cell)) for cell in sample) > len(sample)
