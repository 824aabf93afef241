"""Gathers points into as few requests as the device allows.

A refused block is halved, so that one illegal address costs only its own tag. If single points
prove to be the cause, the block is joined again once the device accepts them. If none does,
the device wants small requests, or has a hole in its map, and the cuts stay.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from gateway.links.modbus.address import ModbusPoint, Table
from gateway.links.modbus.settings import UnitSettings

_MOST_REGISTERS_WRITTEN, _MOST_BITS_WRITTEN = 123, 1968


@dataclass(slots=True)
class Block:
    """Neighbouring points, as one request. No value is split."""

    table: Table
    start: int
    end: int
    members: list[int]
    masked: bool
    """A write to some bits of one register."""

    @property
    def count(self) -> int:
        return self.end - self.start


class Planner:
    def __init__(self, points: Sequence[ModbusPoint], unit: UnitSettings, *, writing: bool) -> None:
        registers, bits = unit.max_registers, unit.max_bits
        if writing:
            registers = 1 if unit.single_writes else min(registers, _MOST_REGISTERS_WRITTEN)
            bits = 1 if unit.single_writes else min(bits, _MOST_BITS_WRITTEN)
        most = {table: bits if table.holds_bits else registers for table in Table}
        self._gap = 0 if writing else unit.max_gap
        self._spans = [
            (p.table, p.offset, p.end, 1 if masked else most[p.table], masked)
            for p in points
            for masked in [writing and p.bit is not None]
        ]
        self.order = sorted(range(len(points)), key=self._spans.__getitem__)
        """The points by address."""
        self._cuts: set[int] = set()
        self._refused_points: set[int] = set()

    def plan(self, wanted: Iterable[int]) -> list[Block]:
        """`wanted` is a part of `order`."""
        blocks: list[Block] = []
        block = None
        for point in wanted:
            table, start, end, most, masked = self._spans[point]
            if (
                block is None
                or table is not block.table
                or masked is not block.masked
                or start > block.end + self._gap
                or end - block.start > most
                or point in self._cuts
            ):
                blocks.append(block := Block(table, start, end, [], masked))
            block.members.append(point)
            if end > block.end:
                block.end = end
        return blocks

    def split(self, refused: Block) -> list[Block]:
        """The smaller blocks to try in its place; none if it is one point, which is to blame."""
        if len(refused.members) == 1:
            self._refused_points.update(refused.members)
            return []
        self._cuts.add(refused.members[len(refused.members) // 2])
        return self.plan(refused.members)

    def rejoin(self, accepted: Iterable[Block]) -> bool:
        """Drop the cuts if the last refused point is now accepted, and say so."""
        if not self._refused_points:
            return False
        self._refused_points.difference_update(*(block.members for block in accepted))
        if not self._refused_points:
            self._cuts.clear()
        return not self._refused_points
