"""The tag map of a site, for programs and for spreadsheets."""

import csv
import io
from typing import Any

from sim_plants.dcs import Site, Tag
from sim_plants.dcs.tags import UNIT_ID


def describe(site: Site) -> dict[str, Any]:
    """`tags` are what a real plant would have too; `controls` run the simulator."""
    return {
        "unit_id": UNIT_ID,
        "byte_order": site.quirks.byte_order,
        "speed": site.speed,
        "lockstep": site.lockstep,
        "tags": [_entry(tag) for tag in site.tags.values() if not tag.is_control],
        "controls": [_entry(tag) for tag in site.tags.values() if tag.is_control],
    }


def map_csv(site: Site) -> str:
    rows = [_row(tag) for tag in sorted(site.tags.values(), key=lambda tag: tag.is_control)]
    writer = csv.DictWriter(text := io.StringIO(), rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_text(cell: str) -> str:
    """So that no spreadsheet takes it for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _entry(tag: Tag) -> dict[str, Any]:
    return {
        "name": tag.name,
        "unit": tag.signal.unit,
        "range": [tag.signal.low, tag.signal.high],
        "writable": tag.writable,
        "opcua": tag.opcua_address,
        "opcua_type": tag.opcua_type,
        "modbus": tag.modbus_address,
        "modbus_int16": tag.int16_address,
        "modbus_coil": tag.coil_address,
        "raw_range": list(tag.raw_range),
        "description": tag.signal.description,
    }


def _row(tag: Tag) -> dict[str, object]:
    signal = tag.signal
    return {
        "name": tag.name,
        "table": "holding" if tag.writable else "input",
        "float32_address": tag.modbus_address,
        "float32_offset": tag.register,
        "int16_address": tag.int16_address,
        "int16_offset": tag.int16_register,
        "raw_low": f"{tag.raw_range[0]:g}",
        "raw_high": f"{tag.raw_range[1]:g}",
        "low": f"{signal.low:.10g}",
        "high": f"{signal.high:.10g}",
        "unit": as_text(signal.unit),
        "opcua_node": tag.opcua_address,
        "opcua_type": tag.opcua_type,
        "description": as_text(signal.description),
        "coil_address": tag.coil_address,
    }
