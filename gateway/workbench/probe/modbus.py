"""Registers as they are, and as a value that starts at each would read in every byte order."""

import math
from typing import Any

import numpy as np

from controllers.arrays import Floats
from gateway.config.device_tables import ModbusDevice
from gateway.links.modbus.address import ADDRESSES, ByteOrder, ModbusPoint, Table, counted_from_one
from gateway.links.modbus.codec import decode
from gateway.links.numbers import DataType
from gateway.scan.devices import link_to
from gateway.system.errors import RunError
from gateway.workbench.probe.target import connected


async def read_cells(
    device: ModbusDevice, table: Table, start: int, count: int, kind: DataType
) -> list[dict[str, Any]]:
    cell = DataType.BOOL if table.holds_bits else DataType.UINT16
    width = 1 if table.holds_bits else ModbusPoint(table, 0, kind).width
    offsets = range(start, min(start + max(count, width), ADDRESSES))
    link = link_to("probe", device)
    reader = link.reader([ModbusPoint(table, offset, cell) for offset in offsets])
    async with connected(link, device):
        outcome = await reader.read()
        if link.problem:
            raise RunError(f"{device.url}: {link.problem}")
    rows = []
    for at, offset in enumerate(offsets):
        row: dict[str, Any] = {
            "address": counted_from_one(table, offset),
            "zero_based": f"{table}:{offset}",
            "value": None if at in outcome.problems else int(outcome.values[at]),
            "problem": outcome.problems.get(at),
        }
        if not table.holds_bits:
            words = outcome.values[at : at + width]
            whole = len(words) == width and not np.isnan(words).any()
            row[kind] = {order: _read(words, kind, order) if whole else None for order in ByteOrder}
        rows.append(row)
    return rows


def _read(words: Floats, kind: DataType, order: ByteOrder) -> float | int | str:
    (value,) = decode(words.astype(np.uint16)[None], kind, order)
    if not kind.is_float:
        return int(value)
    # By its shortest text, so that a float32 of 0.1 shows as 0.1.
    return float(str(value)) if math.isfinite(value) else str(value)
