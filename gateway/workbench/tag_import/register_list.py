"""Turns a vendor's register list into `[tags]` tables."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from gateway.config.device_tables import ModbusDevice, Names, OpcUaDevice, TagTable
from gateway.config.problems import Problems
from gateway.config.tags import TagBook
from gateway.config.values import check_text
from gateway.links.modbus.address import Table, parse_address
from gateway.links.numbers import DataType
from gateway.system.errors import InputError
from gateway.system.toml_writer import short_number, toml_comment, toml_table
from gateway.workbench.datafiles.numbers import marks_in, parse_numbers
from gateway.workbench.datafiles.spelling import Spelling
from gateway.workbench.datafiles.table import naming, read_table
from gateway.workbench.tag_import.columns import find_fields, is_node_id
from gateway.workbench.tag_import.words import place_of, table_of, type_of

MAX_TAGS = 50_000
_NUMBERS = ("low", "high", "raw_low", "raw_high", "scale", "bit")
_RANGES = ("raw_range", "range")
_WRITABLE = re.compile(r"true|yes|y|1|x|w|r ?/? ?w|.*write.*|wo", re.IGNORECASE)

Row = dict[str, Any]


@dataclass(frozen=True)
class Numbering:
    """What a bare address such as 1001 means."""

    base: int | None = None
    table: Literal["holding", "input", "by-access"] | None = None


@dataclass
class TagList:
    columns: dict[str, str]
    notes: list[str]
    tags: dict[str, Row] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    """One for each row that could not be made a tag."""
    dropped: int = 0

    def as_toml(self) -> str:
        blocks = []
        for name, tag in self.tags.items():
            comment = toml_comment(self.comments[name])
            ranges = {key: list(map(short_number, tag[key])) for key in _RANGES if key in tag}
            table = toml_table(("tags", name), tag | ranges)
            blocks.append(f"{comment}\n{table}\n" if comment else f"{table}\n")
        return "\n".join(blocks)


def read_register_list(
    path: Path, device: str, wanted: dict[str, str | None], numbering: Numbering, spelling: Spelling
) -> TagList:
    """`wanted` names the columns that the user has chosen, by field."""
    with naming(path):
        table = read_table(path, spelling)
        lines = table.columns[0].lines
        if len(lines) > MAX_TAGS:
            raise InputError(f"has more than {MAX_TAGS:,} rows")
        fields = find_fields(table.columns, wanted)
        found = TagList({key: c.label for key, c in fields.items()}, table.notes)
        if unused := [str(column) for column in table.columns if column not in fields.values()]:
            found.notes.append(f"did not use {', '.join(unused[:20])}")
        if numbering == Numbering() and any("volttron" in c.key for c in table.columns):
            numbering = Numbering(0, "by-access")
            found.notes.append("a VOLTTRON registry, so took --base 0 --table by-access")

        rows: list[Row] = [
            {key: c.cells[n] for key, c in fields.items()} for n in range(len(lines))
        ]
        marks = marks_in(cell for key in _NUMBERS if key in fields for cell in fields[key].sample())
        for key in fields.keys() & _NUMBERS:
            numbers = parse_numbers(fields[key].cells, lines, spelling.decimal, marks)
            for row, number in zip(rows, numbers.tolist(), strict=True):
                row[key] = None if row[key] in ("", "-") else number
        if all(row["address"].endswith(".0") for row in rows if row["address"]):
            for row in rows:  # whole numbers that a program wrote as floats, not bits
                row["address"] = row["address"].removesuffix(".0")
        # A row with neither is the title of a section.
        listed = {
            n: row for n, row in zip(lines, rows, strict=True) if row["address"] or row.get("type")
        }
        found.dropped = len(rows) - len(listed)
        found.problems += [f"line {n}: does not fit the table's columns" for n in table.left_out]
        _add_tags(found, listed, device, _settled(numbering, list(listed.values())))
        return found


def _settled(numbering: Numbering, rows: list[Row]) -> Numbering:
    """A guess could put a tag one register off, or in the wrong table, so none is made."""
    places = [(place, row) for row in rows if (place := place_of(row["address"]))]
    bare = [
        (place, row) for place, row in places if numbering.base is not None or not place.reference
    ]
    if not bare:
        return numbering
    base = 0 if numbering.base is None and any(not p.number for p, _ in bare) else numbering.base
    needs = ["--base 0 or --base 1 (the first address)"] if base is None else []
    if numbering.table is None and not any(table_of(row.get("table", "")) for row in rows):
        needs.append("--table holding, input or by-access (holding if writable)")
    if needs:
        address = bare[0][1]["address"]
        raise InputError(f"an address such as {address} needs {' and '.join(needs)}")
    if numbering.table == "by-access" and "access" not in rows[0]:
        raise InputError("--table by-access needs a column such as Writable or Access")
    return Numbering(base, numbering.table)


def _add_tags(found: TagList, rows: dict[int, Row], device: str, numbering: Numbering) -> None:
    """Each tag passes the checks of a configuration, on a device that stands in for the user's."""
    names, problems = Names([device], [], []), Problems()
    if any(is_node_id(row["address"]) for row in rows.values()):
        stand_in: Any = OpcUaDevice.model_validate(
            {"url": "opc.tcp://localhost", "security": "none"}
        )
    else:
        stand_in = ModbusDevice.model_validate({"url": "modbus-tcp://localhost"})
    book = TagBook({device: stand_in}, problems)
    for line, row in rows.items():
        name = row["name"]
        with problems.at():
            if not check_text(name) or name in found.tags:
                raise ValueError(f"the name {name!r} is taken" if name else "it has no name")
            tag = {"device": device, **_tag_of(row, numbering)}
            book.define(name, TagTable.model_validate(tag, context=names), ("tags", name))
            if not problems.errors:
                found.tags[name], found.comments[name] = tag, row.get("description", "")
        found.problems += [f"line {line}: {error}" for error in problems.errors[:1]]
        problems.errors.clear()
    book.check_together()
    found.notes += [f"`check` will refuse {error}" for error in problems.errors[:20]]


def _tag_of(row: Row, numbering: Numbering) -> Row:
    kind, order = type_of(row["type"]) if row.get("type") else (None, None)
    place = place_of(row["address"])
    tag: Row = {"address": row["address"], "type": kind}
    if place:
        tag["address"] = _address_of(row, kind, numbering)
        if parse_address(tag["address"])[0].holds_bits:
            tag["type"] = kind or "bool"
    bit = place.bit if place and place.bit is not None else row.get("bit")
    if bit is not None:
        if kind not in (None, "bool", "int16", "uint16"):
            raise ValueError(f"it is both a {kind} and bit {bit:g} of a register")
        tag |= {"type": "bool", "bit": int(bit) if float(bit).is_integer() else bit}
    tag["byte_order"] = row.get("byte_order", "").replace(" ", "") or order
    tag |= _ranges(row, kind)
    tag["unit"] = None if tag["type"] == "bool" else row.get("unit", "").strip("-")
    return {key: value for key, value in tag.items() if value not in (None, "")}


def _address_of(row: Row, kind: str | None, numbering: Numbering) -> str:
    place, table = place_of(row["address"]), table_of(row.get("table", ""))
    assert place
    if place.reference and (numbering.base is None or "x" in row["address"].lower()):
        if table not in (None, parse_address(place.reference)[0]):
            raise ValueError(f"{place.reference} is no address of the {table} table; see --base")
        return place.reference
    if table is None:
        if numbering.table is None:
            raise ValueError(f"{row.get('table')!r} is no Modbus table")
        writable = numbering.table == "holding" or (
            numbering.table == "by-access" and _WRITABLE.fullmatch(row["access"])
        )
        is_bit = kind == "bool" and place.bit is None and row.get("bit") is None
        tables = (Table.DISCRETE, Table.COIL) if is_bit else (Table.INPUT, Table.HOLDING)
        table = tables[bool(writable)]
    if place.number < (numbering.base or 0):
        raise ValueError("the address is 0, so the list does not count from 1")
    return f"{table}:{place.number - (numbering.base or 0)}"


def _ranges(row: Row, kind: str | None) -> Row:
    if bad := next((key for key in _NUMBERS if math.isnan(row.get(key) or 0)), None):
        raise ValueError(f"its {bad.replace('_', ' ')} is no number")
    ends, raw = ([row.get(f"{prefix}low"), row.get(f"{prefix}high")] for prefix in ("", "raw_"))
    ranges: Row = {k: v for k, v in (("raw_range", raw), ("range", ends)) if None not in v}
    if (scale := row.get("scale")) in (None, 1) or "raw_range" in ranges:
        return ranges
    if scale and "range" in ranges:
        return {"raw_range": [float(f"{end / scale:.12g}") for end in ranges["range"]], **ranges}
    if scale and scale > 0 and kind and not DataType(kind).is_float:
        extremes = list(DataType(kind).extremes)
        return {"raw_range": extremes, "range": [float(f"{end * scale:.15g}") for end in extremes]}
    raise ValueError(f"a scale of {scale:g} needs a minimum and a maximum")
