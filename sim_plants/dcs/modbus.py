"""Serves a site over Modbus TCP."""

import asyncio
import math
import struct
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sim_plants.dcs.faults import HeldError, TagFault, UnreachableError
from sim_plants.dcs.site import Site
from sim_plants.dcs.tags import COILS_PER_WORD, UNIT_ID, Tag, as_float32
from sim_plants.dcs.wire import INNER_HOST, Wire

_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
_READ_COILS, _WRITE_COIL, _WRITE_COILS = _COIL_FUNCTIONS = 1, 5, 15
_FLOAT, _WORDS = struct.Struct(">f"), struct.Struct(">HH")
_INTEGER, _WORD = struct.Struct(">h"), struct.Struct(">H")


class _Cell(NamedTuple):
    """One view of a tag."""

    tag: Tag
    first: int
    size: int


class _Registers:
    """Answers from the plants' present values, and hands them whole, valid values only."""

    def __init__(self, site: Site) -> None:
        self._site, self._quirks = site, site.quirks
        self._holding: dict[int, _Cell] = {}
        self._input: dict[int, _Cell] = {}
        for tag in site.tags.values():
            table = self._holding if tag.writable else self._input
            for cell in _Cell(tag, tag.register, 2), _Cell(tag, tag.int16_register, 1):
                table |= dict.fromkeys(range(cell.first, cell.first + cell.size), cell)
        self._coils = {tag.coil: tag for tag in site.tags.values() if tag.coil is not None}
        # Each of the four orders is its own inverse.
        self._order = ["ABCD".index(letter) for letter in self._quirks.byte_order]
        self._last_request = -math.inf

    def device(self) -> SimDevice:
        bits = [SimData(0, values=False, datatype=DataType.BITS)]  # pymodbus wants all four tables
        coils = [SimData(at, values=False, datatype=DataType.BITS) for at in self._coils]
        holding, inputs = (
            [SimData(register, datatype=DataType.REGISTERS) for register in sorted(table)]
            for table in (self._holding, self._input)
        )
        return SimDevice(UNIT_ID, (coils or bits, bits, holding, inputs), action=self._access)

    async def _access(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function in (_WRITE_ONE, _WRITE_COIL) and not values:
            return None  # pymodbus fetches the echo
        if refusal := self._refusal(function, count):
            return refusal
        if function in _COIL_FUNCTIONS:
            cells, address = self._coil_cells(address, count, values), address // COILS_PER_WORD
        else:
            table = self._input if function == _READ_INPUT else self._holding
            cells = list(dict.fromkeys(table[at] for at in range(address, address + count)))
        if not cells:
            return ExcCodes.ILLEGAL_ADDRESS
        self._site.before_access()
        faults = {cell.tag.fault for cell in cells}
        if TagFault.MISSING in faults:
            return ExcCodes.ILLEGAL_ADDRESS
        if TagFault.BAD in faults:
            return ExcCodes.DEVICE_FAILURE
        if values:
            return self._write(cells, address, values)
        for cell in cells:
            registers[cell.first - first : cell.first - first + cell.size] = self._words(cell)
        return None

    def _coil_cells(self, address: int, words: int, values: Sequence[int] | None) -> list[_Cell]:
        """pymodbus counts coils in words. A bit is the lowest of its word, and the rest read 0."""
        firsts = range(address, address + words * COILS_PER_WORD, COILS_PER_WORD)
        if (values and len(values) > 1) or not all(at in self._coils for at in firsts):
            return []
        return [_Cell(self._coils[at], at // COILS_PER_WORD, 1) for at in firsts]

    def _refusal(self, function: int, count: int) -> ExcCodes | None:
        for_coils = _COIL_FUNCTIONS if self._coils else ()
        if function not in (_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY, *for_coils):
            return ExcCodes.ILLEGAL_FUNCTION
        if function == _WRITE_ONE and self._quirks.function_16_only:
            return ExcCodes.ILLEGAL_FUNCTION
        if 0 < self._quirks.max_registers < count:
            return ExcCodes.ILLEGAL_VALUE
        if time.monotonic() - self._last_request < self._quirks.pause:
            return ExcCodes.DEVICE_BUSY
        self._last_request = time.monotonic()
        return None

    def _write(self, cells: list[_Cell], address: int, words: Sequence[int]) -> ExcCodes | None:
        if sum(cell.size for cell in cells) != len(words):  # half of a float
            return ExcCodes.ILLEGAL_ADDRESS
        try:
            self._site.write(
                [(cell.tag, self._value(cell, words[cell.first - address :])) for cell in cells]
            )
        except (HeldError, UnreachableError):
            return ExcCodes.DEVICE_FAILURE
        except ValueError:
            return ExcCodes.ILLEGAL_VALUE
        return None

    def _words(self, cell: _Cell) -> tuple[int, ...]:
        if cell.size == 1:
            return _WORD.unpack(_INTEGER.pack(cell.tag.to_int16()))
        return _WORDS.unpack(self._reordered(_FLOAT.pack(as_float32(cell.tag.value))))

    def _value(self, cell: _Cell, words: Sequence[int]) -> float:
        if cell.size == 1:
            return cell.tag.from_int16(_INTEGER.unpack(_WORD.pack(words[0]))[0])
        return cell.tag.from_float32(_FLOAT.unpack(self._reordered(_WORDS.pack(*words[:2])))[0])

    def _reordered(self, data: bytes) -> bytes:
        return bytes(data[at] for at in self._order)


@asynccontextmanager
async def serve_modbus(site: Site, host: str, port: int) -> AsyncIterator[int]:
    """Serve while the context lasts, and give the port. Raises OSError if it cannot listen."""
    server, wire = (
        ModbusTcpServer(_Registers(site).device(), address=(INNER_HOST, 0)),
        Wire(site, "modbus"),
    )
    if not await server.listen():
        raise OSError("no port is free")
    try:
        assert isinstance(server.transport, asyncio.Server)
        wire.server_port = server.transport.sockets[0].getsockname()[1]
        async with wire.listening(host, port) as bound:
            yield bound
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
