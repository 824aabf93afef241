"""Reads and writes Modbus points in blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from controllers.arrays import Floats
from gateway.links.connection import LinkError
from gateway.links.link import Link, Outcome, Reader, Writer
from gateway.links.modbus import pdu
from gateway.links.modbus.address import ModbusPoint
from gateway.links.modbus.blocks import Block, Planner
from gateway.links.modbus.connection import ModbusConnection
from gateway.links.modbus.image import Image
from gateway.links.modbus.line import Line
from gateway.links.modbus.settings import UnitSettings
from gateway.links.numbers import Rounding


class ModbusLink(Link[ModbusPoint, ModbusConnection]):
    def __init__(self, name: str, line: Line, unit: UnitSettings) -> None:
        super().__init__(name)
        self.line, self.unit = line, unit
        self._users: WeakKeyDictionary[_Transfer, ModbusPoint] = WeakKeyDictionary()

    def reader(self, points: Sequence[ModbusPoint]) -> Reader:
        self._note(reader := _Reader(self, points), points)
        return reader

    def writer(self, points: Sequence[ModbusPoint], low: Floats, high: Floats) -> Writer:
        self._note(writer := _Writer(self, points, low, high), points)
        return writer

    def _new_connection(self) -> ModbusConnection:
        return ModbusConnection(self.name, self._stats, self.line, self.unit, self._known_point)

    def _note(self, user: "_Transfer", points: Sequence[ModbusPoint]) -> None:
        widest = max(points, key=lambda point: point.width)
        self._users = WeakKeyDictionary([*self._users.items(), (user, widest)])

    def _known_point(self) -> ModbusPoint | None:
        """Only an address that the user named is read to see whether the device answers."""
        ranked = sorted(self._users.items(), key=lambda each: isinstance(each[0], _Writer))
        return ranked[0][1] if ranked else None


class _Transfer(ABC):
    def __init__(self, link: ModbusLink, points: Sequence[ModbusPoint], *, writing: bool) -> None:
        self._link, self._size, self._image = link, len(points), Image(points)
        self._planner = Planner(points, link.unit, writing=writing)
        self._blocks: list[Block] | None = None

    @abstractmethod
    def _request(self, block: Block) -> pdu.Request: ...

    async def _transfer(
        self, blocks: list[Block], requests: list[pdu.Request], outcome: Outcome, deadline: float
    ) -> list[tuple[Block, bytes]]:
        """The blocks that were accepted, with their replies. The rest fail in `outcome`."""
        accepted = []
        while blocks:
            try:
                answers = await (await self._link.connected()).ask(requests, deadline)
            except LinkError as error:
                answers = [error] * len(blocks)
            halves: list[Block] = []
            for block, answer in zip(blocks, answers, strict=True):
                if isinstance(answer, bytes):
                    accepted.append((block, answer))
                elif _blames_points(answer) and (parts := self._planner.split(block)):
                    halves += parts
                    self._blocks = None
                else:
                    outcome.fail(block.members, answer)
            blocks, requests = halves, list(map(self._request, halves))
        if self._planner.rejoin(block for block, _ in accepted):
            self._blocks = None
        return accepted


class _Reader(_Transfer):
    def __init__(self, link: ModbusLink, points: Sequence[ModbusPoint]) -> None:
        super().__init__(link, points, writing=False)
        self._requests: list[pdu.Request] = []

    async def read(self) -> Outcome:
        if self._blocks is None:
            self._blocks = self._planner.plan(self._planner.order)
            self._requests = list(map(self._request, self._blocks))
        outcome = Outcome(self._size)
        for block, reply in await self._transfer(self._blocks, self._requests, outcome, math.inf):
            self._image.store(block, reply[2:])
        self._image.decode_into(outcome.values)
        if outcome.problems:
            outcome.values[list(outcome.problems)] = np.nan
        return outcome

    def _request(self, block: Block) -> pdu.Request:
        return pdu.read(block.table, block.start, block.count)


class _Writer(_Transfer):
    def __init__(
        self, link: ModbusLink, points: Sequence[ModbusPoint], low: Floats, high: Floats
    ) -> None:
        super().__init__(link, points, writing=True)
        self._rounding = Rounding([point.type for point in points], low, high)
        self._order = np.array(self._planner.order)
        self._planned_for = b""

    async def write(self, values: Floats, deadline: float) -> Outcome:
        outcome = Outcome(self._size)
        outcome.values = self._rounding.apply(values, outcome.problems)
        wanted = ~np.isnan(outcome.values)
        # A point that has no value splits its block: its registers are never touched.
        if self._blocks is None or wanted.tobytes() != self._planned_for:
            self._blocks = self._planner.plan(self._order[wanted[self._order]].tolist())
            self._planned_for = wanted.tobytes()
        self._image.encode(np.where(wanted, outcome.values, 0.0))
        await self._transfer(
            self._blocks, list(map(self._request, self._blocks)), outcome, deadline
        )
        if outcome.problems:
            outcome.values[list(outcome.problems)] = np.nan
        return outcome

    def _request(self, block: Block) -> pdu.Request:
        data = self._image.fetch(block)
        if block.masked:
            return pdu.write_masked(block.start, self._image.mask(block), int.from_bytes(data))
        if self._link.unit.single_writes and block.count == 1:
            return pdu.write_one(block.table, block.start, int.from_bytes(data))
        return pdu.write_many(block.table, block.start, block.count, data)


def _blames_points(error: LinkError) -> bool:
    return isinstance(error, pdu.RefusedError) and error.blames_points
