"""A simulator's tags as a device of the gateway, with numbers rounded as on the wire."""

import asyncio
import math
from collections.abc import Mapping, Sequence

from gateway.links.connection import CLOSED, LinkError
from gateway.links.link import Outcome
from gateway.links.modbus.address import ModbusPoint
from gateway.links.numbers import DataType
from gateway.workbench.scenario.loops import Place
from gateway.workbench.virtual.link import MemoryConnection, Point
from sim_plants.dcs import LinkFault, Site, TagFault
from sim_plants.dcs.tags import as_float32


class SiteDevice:
    """A cut link fails at once and returns at once, so that a scenario's times are exact."""

    def __init__(self, site: Site, protocol: str, places: Mapping[Point, Place]) -> None:
        self._site, self._protocol, self._places = site, protocol, places
        self._connection: MemoryConnection | None = None
        self._changed = asyncio.Event()
        site.listeners.append(self._apply_faults)

    async def accept(self, connection: MemoryConnection) -> None:
        is_first, self._connection = self._connection is None, None
        while self._is_cut(connection.timeout) and not is_first:
            self._changed.clear()
            await self._changed.wait()
        self._connection = connection
        if self._is_cut(connection.timeout):
            raise LinkError(CLOSED)

    def type_of(self, point: Point) -> DataType:
        return point.type if isinstance(point, ModbusPoint) else DataType.FLOAT32

    async def read(self, points: Sequence[Point], outcome: Outcome) -> None:
        for at, point in enumerate(points):
            place = self._places[point]
            if (tag := place.tag).fault >= TagFault.BAD:
                outcome.fail([at], f"it is {tag.fault.name.lower()}")
            else:
                outcome.values[at] = tag.to_int16() if place.is_int16 else as_float32(tag.value)
        if delay := self._delay():
            await asyncio.sleep(delay)

    async def write(self, points: Sequence[Point], outcome: Outcome) -> None:
        for at, (point, raw) in enumerate(zip(points, outcome.values.tolist(), strict=True)):
            if not math.isnan(raw):
                tag = (place := self._places[point]).tag
                value = tag.from_int16(raw) if place.is_int16 else tag.from_float32(raw)
                try:
                    self._site.write([(tag, value)])
                except ValueError as error:
                    outcome.fail([at], error)
        if delay := self._delay():
            await asyncio.sleep(delay)

    def _delay(self) -> float:
        site = self._site
        is_slow = site.has_link_fault and site.link_fault(self._protocol) is LinkFault.SLOW
        return site.panel.values["reply_delay"] if is_slow else 0.0

    def _is_cut(self, timeout: float) -> bool:
        return self._site.link_fault(self._protocol).cuts_off or self._delay() >= timeout

    def _apply_faults(self) -> None:
        self._changed.set()
        if self._connection and self._is_cut(self._connection.timeout):
            self._connection.fail(CLOSED)
