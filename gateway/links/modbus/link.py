"""Reads and writes Modbus points in blocks.

A refused block is split, so that one illegal address costs only its own tag. If a single point
proves to be the culprit, the block is joined again once the device accepts that point. If none
does, the device wants small requests, and the split stays.
"""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats
from gateway.links.link import Link, LinkError, Outcome, Reader, Writer
from gateway.links.modbus.address import ModbusPoint
from gateway.links.modbus.blocks import Block, plan_blocks
from gateway.links.modbus.codec import decode, encode
from gateway.links.modbus.connection import ModbusConnection, RefusedError
from gateway.links.numbers import does_not_fit, round_to
from gateway.notation import Endpoint


class ModbusLink(Link[ModbusPoint, ModbusConnection]):
    def __init__(self, name: str, endpoint: Endpoint, unit: int, timeout: float) -> None:
        super().__init__(
            name, lambda: ModbusConnection(name, endpoint, unit, timeout, self._probes[0])
        )
        # Only an address that the user named is read to see whether the device answers.
        self._probes: list[ModbusPoint] = []

    def reader(self, points: Sequence[ModbusPoint]) -> Reader:
        self._probes.insert(0, points[0])
        return _Reader(self, points)

    def writer(self, points: Sequence[ModbusPoint], low: Floats, high: Floats) -> Writer:
        self._probes.append(points[0])
        return _Writer(self, points, low, high)


class _Reader:
    def __init__(self, link: ModbusLink, points: Sequence[ModbusPoint]) -> None:
        self._link, self._points = link, points
        self._whole = plan_blocks(points, range(len(points)), "read")
        self._blocks = self._whole.copy()
        self._culprit_found = False

    async def read(self) -> Outcome:
        outcome = Outcome(len(self._points))
        position = 0
        while position < len(self._blocks):
            block = self._blocks[position]
            try:
                words = await self._link.connection().read(block.table, block.start, block.count)
            except LinkError as error:
                if _blames_points(error) and len(block.members) > 1:
                    self._blocks[position : position + 1] = self._halves(block)
                    continue
                self._culprit_found |= _blames_points(error)
                outcome.fail(block.members, error)
            else:
                with np.errstate(invalid="ignore"):  # a signalling NaN is only another bad value
                    for batch in block.batches:
                        values = decode(words[batch.words], batch.type, batch.byte_order)
                        outcome.values[batch.points] = values
            position += 1
        if self._culprit_found and not outcome.problems:
            self._blocks, self._culprit_found = self._whole.copy(), False
        return outcome

    def _halves(self, block: Block) -> list[Block]:
        middle = len(block.members) // 2
        halves = block.members[:middle], block.members[middle:]
        return [part for half in halves for part in plan_blocks(self._points, half, "read")]


class _Writer:
    def __init__(
        self, link: ModbusLink, points: Sequence[ModbusPoint], low: Floats, high: Floats
    ) -> None:
        self._link, self._points, self._low, self._high = link, points, low, high
        kinds = np.array([point.type for point in points])
        self._of_type = {kind: np.flatnonzero(kinds == kind) for kind in {p.type for p in points}}
        self._suspect = np.zeros(len(points), dtype=bool)
        self._culprit_found = False
        self._plan: tuple[bytes, list[Block]] = (b"", [])

    async def write(self, values: Floats, deadline: float) -> Outcome:
        outcome = Outcome(len(values))
        rounded = np.empty_like(values)
        for kind, group in self._of_type.items():
            rounded[group] = round_to(kind, values[group], self._low[group], self._high[group])
        for point in np.flatnonzero(np.isnan(rounded) & ~np.isnan(values)).tolist():
            outcome.fail([point], does_not_fit(values[point], self._points[point].type))
        for block in self._blocks_for(rounded):
            words = np.zeros(block.count, dtype=np.uint16)
            for batch in block.batches:
                words[batch.words] = encode(rounded[batch.points], batch.type, batch.byte_order)
            try:
                await self._link.connection().write(block.table, block.start, words, deadline)
            except LinkError as error:
                self._suspect[block.members] |= _blames_points(error)
                self._culprit_found |= _blames_points(error) and len(block.members) == 1
                outcome.fail(block.members, error)
            else:
                outcome.values[block.members] = rounded[block.members]
        if self._culprit_found and not np.isnan(outcome.values[self._suspect]).any():
            self._suspect[:] = self._culprit_found = False
        return outcome

    def _blocks_for(self, values: Floats) -> list[Block]:
        """A point that has no value splits its block: its registers are never touched."""
        wanted = ~np.isnan(values)
        if (key := wanted.tobytes() + self._suspect.tobytes()) != self._plan[0]:
            together = np.flatnonzero(wanted & ~self._suspect).tolist()
            alone = [
                Block(self._points, [i]) for i in np.flatnonzero(wanted & self._suspect).tolist()
            ]
            self._plan = key, plan_blocks(self._points, together, "write") + alone
        return self._plan[1]


def _blames_points(error: LinkError) -> bool:
    return isinstance(error, RefusedError) and error.blames_points
