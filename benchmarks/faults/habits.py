"""Devices that get no faults, but have a lasting habit. Their loops must never lose control."""

import asyncio
import math
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from benchmarks.faults.devices import ModbusDevice, OpcUaDevice
from benchmarks.faults.plant import Device, Verdict
from benchmarks.faults.trace import PERIOD
from tests.support.bus import Bus
from tests.support.devices import Cable, Dcs

HANGS_UP, SLOW, WAITS_FOR_OPERATOR = "hangs_up_when_idle", "always_slow", "waits_for_operator"
TIMEOUT = 0.5
_IDLE_LIMIT = 0.6 * PERIOD
_REPLY_TIME = 0.36
"""Under the timeout, while a read and a write together take longer than it and two periods."""


class IdleClosingBus(Bus):
    async def _listen(self, source: asyncio.StreamReader) -> None:
        def renew() -> None:
            idle.reschedule(asyncio.get_running_loop().time() + _IDLE_LIMIT)

        read = source.readexactly

        async def read_and_renew(size: int) -> bytes:
            data = await read(size)
            renew()
            return data

        source.readexactly = read_and_renew
        with suppress(TimeoutError):
            async with asyncio.timeout(_IDLE_LIMIT) as idle:
                await super()._listen(source)


class SlowCable(Cable):
    """Delays each direction by half the reply time. Requests do not wait for each other."""

    async def _pump(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, change: Callable
    ) -> None:
        def deliver(data: bytes) -> None:
            if not sink.is_closing():
                sink.write(data)

        with suppress(OSError):
            while data := await source.read(65536):
                asyncio.get_running_loop().call_later(_REPLY_TIME / 2, deliver, change(data))
        sink.close()


async def start_devices(stack: AsyncExitStack, verdict: Verdict, folder: Path) -> list[Device]:
    async def modbus(name: str, bus: Bus) -> ModbusDevice:
        return ModbusDevice(name, verdict, await stack.enter_async_context(bus), 1)

    async def opc_ua(name: str, relay: type[Cable]) -> OpcUaDevice:
        dcs = await stack.enter_async_context(Dcs())
        cable = await stack.enter_async_context(relay(dcs.port))
        return OpcUaDevice(name, verdict, dcs, cable, folder)

    habits = {
        HANGS_UP: [await modbus("tcp-idle", IdleClosingBus())],
        SLOW: [await modbus("tcp-slow", Bus()), await opc_ua("ua-slow", SlowCable)],
        WAITS_FOR_OPERATOR: [await modbus("tcp-sound", Bus()), await opc_ua("ua-sound", Cable)],
    }
    for habit, devices in habits.items():
        for device in devices:
            device.habit, device.timeout = habit, TIMEOUT
    slow_modbus = habits[SLOW][0]
    slow_modbus.unit.hold, slow_modbus.reads_at_once = lambda: asyncio.sleep(_REPLY_TIME), True
    for device in habits[SLOW]:
        device.cycle = math.ceil(2 * _REPLY_TIME / PERIOD) * PERIOD
    for device in habits[WAITS_FOR_OPERATOR]:
        device.set_on_fault().waits_for_operator = True
    return [device for devices in habits.values() for device in devices]
