"""Serves a site over Modbus TCP."""

import asyncio
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sim_plants.dcs.site import Site, Tag

UNIT_ID = 1
_READ_HOLDING, _READ_INPUT, _WRITE_REGISTERS = 3, 4, 16
_FLOAT, _WORDS = struct.Struct(">f"), struct.Struct(">HH")


class _Registers:
    """Answers from the plants' present values, and hands them whole, valid floats only."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._holding = {tag.register: tag for tag in site.tags if tag.writable}
        self._input = {tag.register: tag for tag in site.tags if not tag.writable}

    def device(self) -> SimDevice:
        bits = [SimData(0, values=False, datatype=DataType.BITS)]  # pymodbus wants all four tables
        holding, inputs = (
            [SimData(register, count=2, datatype=DataType.REGISTERS) for register in sorted(table)]
            for table in (self._holding, self._input)
        )
        return SimDevice(UNIT_ID, (bits, bits, holding, inputs), action=self._access)

    async def _access(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        self._site.catch_up()
        if function == _WRITE_REGISTERS and values:
            return self._write(address, list(values))
        if function not in (_READ_HOLDING, _READ_INPUT):
            return ExcCodes.ILLEGAL_FUNCTION
        for register, tag in (self._input if function == _READ_INPUT else self._holding).items():
            registers[register - first : register - first + 2] = _WORDS.unpack(
                _FLOAT.pack(tag.value)
            )
        return None

    def _write(self, address: int, words: list[int]) -> ExcCodes | None:
        if len(words) % 2 or address not in self._holding:
            return ExcCodes.ILLEGAL_ADDRESS
        changes: list[tuple[Tag, float]] = [
            (self._holding[address + at], _FLOAT.unpack(_WORDS.pack(*words[at : at + 2]))[0])
            for at in range(0, len(words), 2)
        ]
        try:
            for tag, value in changes:
                tag.plant.check(tag.signal.name, value)
        except ValueError:
            return ExcCodes.ILLEGAL_VALUE
        for tag, value in changes:
            tag.plant.write(tag.signal.name, value)
        return None


@asynccontextmanager
async def serve_modbus(site: Site, host: str, port: int) -> AsyncIterator[int]:
    """Serve while the context lasts, and give the port. Raises OSError if it cannot listen."""
    server = ModbusTcpServer(_Registers(site).device(), address=(host, port))
    if not await server.listen():
        raise OSError("the address is in use or not this machine's")
    try:
        assert isinstance(server.transport, asyncio.Server)
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
