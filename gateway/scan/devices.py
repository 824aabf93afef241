"""From the devices' tables to their links, which outlive a reload."""

import asyncio
from collections.abc import Callable, Mapping, MutableMapping
from typing import Any
from weakref import WeakValueDictionary

from gateway.config.device_tables import Device, ModbusDevice
from gateway.links.link import Link
from gateway.system.processes import start_in

AnyLink = Link[Any, Any]
Lines = MutableMapping[object, Any]
LinkMaker = Callable[[str, Device, Lines], AnyLink]


class LinkPool:
    def __init__(self, make_link: LinkMaker | None = None) -> None:
        self._make_link = make_link or link_to
        self.links: dict[str, AnyLink] = {}
        """Those of the last commit."""
        self._tables: dict[AnyLink, Device] = {}
        self._lines: Lines = WeakValueDictionary()
        self._changed = asyncio.Event()

    def prepare(self, devices: Mapping[str, Device]) -> dict[str, AnyLink]:
        """A link for each device: the running one if its table is unchanged. Does no I/O."""
        self._tables = {link: self._tables[link] for link in self.links.values()}
        links = {}
        for name, device in devices.items():
            link = self.links.get(name)
            if link is None or self._tables[link] != device:
                link = self._make_link(name, device, self._lines)
                self._tables[link] = device
            links[name] = link
        return links

    def commit(self, links: Mapping[str, AnyLink]) -> None:
        """Run these links, from the last `prepare`, and no others."""
        self.links = dict(links)
        self._changed.set()

    async def run(self) -> None:
        """Keep the committed links connected, until cancelled."""
        tasks: dict[AnyLink, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                self._changed.clear()
                wanted = list(self.links.values())
                # The old go first: a device may allow only one connection.
                if retired := [tasks.pop(link) for link in tasks.keys() - wanted]:
                    for task in retired:
                        task.cancel()
                    await asyncio.wait(retired)
                for link in wanted:
                    if link not in tasks:
                        tasks[link] = start_in(group, link.keep_connected())
                await self._changed.wait()


def link_to(name: str, device: Device, lines: Lines | None = None) -> AnyLink:
    """Modbus devices share the connections in `lines`."""
    # Each library costs time and memory to import, so only those in use are.
    if isinstance(device, ModbusDevice):
        from gateway.links.modbus.line import Line
        from gateway.links.modbus.link import ModbusLink

        line = ({} if lines is None else lines).setdefault(device.line, Line(device.line))
        return ModbusLink(name, line, device.unit)
    from gateway.links.opcua.link import OpcUaLink

    return OpcUaLink(name, device.url, device.timeout, device.session)
