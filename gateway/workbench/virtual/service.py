"""Puts a gateway into a simulated world."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from gateway.config.device_tables import Device
from gateway.scan.timer import PortableClock
from gateway.service.gateway import Surroundings
from gateway.service.loading import Loaded, load
from gateway.workbench.virtual.link import MemoryDevice, MemoryLink


def in_memory(device_for: Callable[[str, Device], MemoryDevice]) -> Surroundings:
    """`device_for` gives what stands behind a `[devices]` table."""

    def make_link(name: str, table: Device, _: object) -> MemoryLink:
        return MemoryLink(name, device_for(name, table), table.timeout)

    async def load_here(path: Path, *, shadow: bool) -> Loaded:
        return load(path, shadow=shadow)

    return Surroundings(make_link, PortableClock, load_here, asyncio.to_thread)
