"""One Modbus TCP connection, with the checks that pymodbus leaves out."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress

import numpy as np
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from gateway.links.link import NEVER, Connection, LinkError
from gateway.links.modbus.address import ModbusPoint, Table
from gateway.links.modbus.codec import Words
from gateway.notation import Endpoint

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "acknowledged, not done",
    6: "busy",
    10: "no path through the gateway; check unit_id",
    11: "the unit behind the gateway is silent; check unit_id",
}
_ABOUT_THE_POINTS = (2, 3)
_UNIT_UNREACHABLE = (10, 11)


class RefusedError(LinkError):
    """The device answered with an exception. The connection is sound."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.blames_points = code in _ABOUT_THE_POINTS


class ModbusConnection(Connection):
    """Any timeout or odd reply ends it, so a late reply can never answer another request."""

    def __init__(
        self, device: str, endpoint: Endpoint, unit: int, timeout: float, probe: ModbusPoint
    ) -> None:
        super().__init__(device)
        self._endpoint, self._unit, self._timeout, self._probe = endpoint, unit, timeout, probe
        self._turn = asyncio.Lock()
        self._client = AsyncModbusTcpClient(
            endpoint.host,
            port=endpoint.port,
            timeout=NEVER,
            retries=0,  # a retry would send a write twice
            reconnect_delay=0,
            trace_connect=self._on_socket_change,
        )

    async def open(self) -> None:
        if not await self.exchange(self._client.connect, self._timeout):
            raise LinkError(f"cannot connect to {self._endpoint}")
        # A device that accepts connections may still be silent. A refusal is an answer.
        with suppress(RefusedError):
            probe = self._probe
            await self.read(probe.table, probe.offset, probe.end - probe.offset)

    async def close(self) -> None:
        self.fail("stopped")
        self._client.close()

    async def read(self, table: Table, start: int, count: int) -> Words:
        send = {
            Table.COIL: self._client.read_coils,
            Table.DISCRETE: self._client.read_discrete_inputs,
            Table.HOLDING: self._client.read_holding_registers,
            Table.INPUT: self._client.read_input_registers,
        }[table]
        reply = await self._request(lambda: send(start, count=count, device_id=self._unit))
        words = reply.bits if table.holds_bits else reply.registers
        if len(words) != (8 * math.ceil(count / 8) if table.holds_bits else count):
            raise self.fail(f"asked for {count} values and got {len(words)}")
        return np.array(words[:count], dtype=np.uint16)

    async def write(self, table: Table, start: int, words: Words, deadline: float) -> None:
        def send() -> Awaitable[ModbusPDU]:
            if table.holds_bits:
                bits = words.astype(bool).tolist()
                return self._client.write_coils(start, bits, device_id=self._unit)
            return self._client.write_registers(start, words.tolist(), device_id=self._unit)

        reply = await self._request(send, deadline)
        if (reply.address, reply.count) != (start, len(words)):
            raise self.fail("the device acknowledged another write than the one sent")

    async def _request(
        self, send: Callable[[], Awaitable[ModbusPDU]], deadline: float = math.inf
    ) -> ModbusPDU:
        async with self._turn:
            reply = await self.exchange(send, self._timeout, deadline)
        if reply.isError():
            refusal = RefusedError(reply.exception_code)
            raise self.fail(str(refusal)) if reply.exception_code in _UNIT_UNREACHABLE else refusal
        return reply

    def _on_socket_change(self, connected: bool) -> None:
        if not connected:
            self.fail("the device closed the connection")
