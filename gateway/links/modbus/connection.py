"""A unit's place on a line, from its first answer to its first failure."""

import math
from collections.abc import Callable, Sequence

from gateway.links.connection import Connection, LinkError, LinkStats
from gateway.links.modbus import pdu
from gateway.links.modbus.address import ModbusPoint
from gateway.links.modbus.line import Line
from gateway.links.modbus.settings import UnitSettings
from gateway.links.modbus.wire import Answer, Wire


class ModbusConnection(Connection):
    _wire: Wire

    def __init__(
        self,
        device: str,
        stats: LinkStats,
        line: Line,
        settings: UnitSettings,
        known_point: Callable[[], ModbusPoint | None],
    ) -> None:
        super().__init__(device, stats)
        self.settings, self.has_answered = settings, False
        self._line, self._known_point = line, known_point

    async def open(self) -> None:
        async with self._line.greeting(self.settings):
            await self._greet()
        self.has_answered = True

    async def close(self) -> None:
        self.fail("stopped")
        self._line.leave(self)

    async def ask(
        self, requests: Sequence[pdu.Request], deadline: float = math.inf
    ) -> list[Answer]:
        """No request leaves after `deadline`, and none leaves twice."""
        return await self._wire.ask(self, requests, deadline)

    async def _greet(self) -> None:
        """A device that accepts connections may still be silent. A refusal is an answer."""
        self._wire = await self.exchange(lambda: self._line.join(self), self.settings.timeout)
        if (point := self._known_point()) is None:
            return
        await self.ask([pdu.read(point.table, point.offset, point.width)])
        if self.settings.id in self._line.in_doubt and not self._wire.framing.numbered:
            # That may have been the late reply to an older request. A unit answers in order, so
            # once it has answered a read of another length, nothing old is under way.
            other_length = 9 if point.table.holds_bits else 2 if point.width == 1 else 1
            await self.ask([pdu.read(point.table, point.offset, other_length)])
        if self.problem:
            raise LinkError(self.problem)
        self._line.in_doubt.discard(self.settings.id)
