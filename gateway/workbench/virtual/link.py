"""A link to a device that is an object in this process. All but the wire is as for a real one."""

import math
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from controllers.arrays import Floats
from gateway.links.connection import Connection, LinkError, LinkStats, TooOldError
from gateway.links.link import Link, Outcome, Reader, Writer
from gateway.links.modbus.address import ModbusPoint
from gateway.links.numbers import DataType, Rounding
from gateway.links.opcua.address import NodePoint
from gateway.system.clock import now

Point = ModbusPoint | NodePoint


class MemoryDevice(Protocol):
    """It takes as long as it likes over each call, and ends a connection with its `fail`."""

    async def accept(self, connection: "MemoryConnection") -> None:
        """Raises LinkError."""

    def type_of(self, point: Point) -> DataType: ...

    async def read(self, points: Sequence[Point], outcome: Outcome) -> None:
        """Put the values into `outcome`, or fail them there."""

    async def write(self, points: Sequence[Point], outcome: Outcome) -> None:
        """Take the values of `outcome` that are not NaN, or fail them there."""


class MemoryConnection(Connection):
    def __init__(self, name: str, stats: LinkStats, device: MemoryDevice, timeout: float) -> None:
        super().__init__(name, stats)
        self.device, self.timeout = device, timeout

    async def open(self) -> None:
        await self.device.accept(self)

    async def close(self) -> None:
        self.fail("stopped")

    async def ask(self, send: Callable[[], Awaitable[None]], deadline: float) -> None:
        if (started := now()) > deadline:
            raise TooOldError
        self.stats.requests += 1
        await self.exchange(send, self.timeout)
        self.stats.request_time.observe(now() - started)


class MemoryLink(Link[Point, MemoryConnection]):
    def __init__(self, name: str, device: MemoryDevice, timeout: float) -> None:
        super().__init__(name)
        self.device, self._timeout = device, timeout

    def reader(self, points: Sequence[Point]) -> Reader:
        return _Transfer(self, points)

    def writer(self, points: Sequence[Point], low: Floats, high: Floats) -> Writer:
        return _Writer(self, points, low, high)

    def _new_connection(self) -> MemoryConnection:
        return MemoryConnection(self.name, self._stats, self.device, self._timeout)


class _Transfer:
    def __init__(self, link: MemoryLink, points: Sequence[Point]) -> None:
        self._link, self._points = link, points

    async def read(self) -> Outcome:
        outcome = Outcome(len(self._points))
        return await self._transfer(self._link.device.read, outcome, range(len(self._points)))

    async def _transfer(
        self,
        serve: Callable[[Sequence[Point], Outcome], Awaitable[None]],
        outcome: Outcome,
        wanted: Sequence[int],
        deadline: float = math.inf,
    ) -> Outcome:
        try:
            connection = await self._link.connected()
            await connection.ask(partial(serve, self._points, outcome), deadline)
        except LinkError as error:
            outcome.fail(wanted, error)
        if outcome.problems:
            outcome.values[list(outcome.problems)] = np.nan
        return outcome


class _Writer(_Transfer):
    def __init__(
        self, link: MemoryLink, points: Sequence[Point], low: Floats, high: Floats
    ) -> None:
        super().__init__(link, points)
        self._rounding = Rounding([link.device.type_of(point) for point in points], low, high)

    async def write(self, values: Floats, deadline: float) -> Outcome:
        outcome = Outcome(len(values))
        outcome.values = self._rounding.apply(values, outcome.problems)
        wanted = [at for at, value in enumerate(outcome.values.tolist()) if value == value]
        return await self._transfer(self._link.device.write, outcome, wanted, deadline)
