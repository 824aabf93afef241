"""Gathers points into as few requests as Modbus allows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.arrays import Indexes
from gateway.links.modbus.address import ByteOrder, ModbusPoint, Table
from gateway.links.numbers import DataType

_MOST_BITS = {"read": 2000, "write": 1968}
_MOST_REGISTERS = {"read": 125, "write": 123}


@dataclass(frozen=True)
class Batch:
    """The points of a block that one call can encode or decode."""

    type: DataType
    byte_order: ByteOrder
    points: Indexes
    words: Indexes
    """A row for each point: where its registers lie in the block."""


class Block:
    """Neighbouring points, as one request. No value is split, and no gap is bridged."""

    def __init__(self, points: Sequence[ModbusPoint], members: Sequence[int]) -> None:
        self.members = members
        self.table: Table = points[members[0]].table
        self.start = points[members[0]].offset
        self.count = max(points[member].end for member in members) - self.start
        alike: defaultdict[tuple[DataType, ByteOrder], list[int]] = defaultdict(list)
        for member in members:
            alike[points[member].type, points[member].byte_order].append(member)
        self.batches = [
            Batch(
                kind,
                order,
                np.array(group),
                np.array([range(points[i].offset, points[i].end) for i in group]) - self.start,
            )
            for (kind, order), group in alike.items()
        ]


def plan_blocks(points: Sequence[ModbusPoint], wanted: Iterable[int], purpose: str) -> list[Block]:
    runs: list[list[int]] = []
    table, start, end = None, 0, 0
    for number in sorted(wanted, key=lambda i: (points[i].table, points[i].offset)):
        point = points[number]
        most = (_MOST_BITS if point.table.holds_bits else _MOST_REGISTERS)[purpose]
        if point.table is not table or point.offset > end or point.end - start > most:
            runs.append([])
            table, start, end = point.table, point.offset, point.end
        runs[-1].append(number)
        end = max(end, point.end)
    return [Block(points, run) for run in runs]
