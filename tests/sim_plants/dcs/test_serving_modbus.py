"""The simulator's Modbus server, over sockets."""

import asyncio
import math
import struct
import time
from contextlib import asynccontextmanager

import pytest
from pymodbus.client import AsyncModbusTcpClient

from sim_plants import Sludge, Sopdt
from sim_plants.dcs import LinkFault, Quirks, Shedding, Site, TagFault, Unit
from sim_plants.dcs.modbus import serve_modbus

LEVEL = VALVE = 500
LEVEL_INT = VALVE_INT = 5250
LEVEL_FAULT, LINK_FAULT = 5750, 6503
READ_LEVEL = struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, LEVEL_INT, 1)


def words(*values):
    return list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))


@asynccontextmanager
async def served(unit=None, **quirks):
    site = Site([unit or Unit(Sopdt())], quirks=Quirks(**quirks))
    site.enter_lockstep(1.0)
    async with (
        serve_modbus(site, "127.0.0.1", 0) as port,
        AsyncModbusTcpClient("127.0.0.1", port=port, timeout=60, reconnect_delay=0) as client,
    ):
        client.port = port
        yield site, client


async def answer(port, patience=60.0):
    """To one read on a new connection: the reply, b"" if it is closed, or None for silence."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    try:
        writer.write(READ_LEVEL)
        return await asyncio.wait_for(reader.read(100), patience)
    except ConnectionError:
        return b""
    except TimeoutError:
        return None
    finally:
        writer.close()


async def test_the_two_views_are_one_tag():
    async with served() as (site, client):
        assert not (await client.write_register(VALVE_INT, 6912)).isError()
        assert (await client.read_holding_registers(VALVE, count=2)).registers == words(25)
        await client.write_registers(VALVE, words(100))
        assert (await client.read_holding_registers(VALVE_INT)).registers == [27648]
        assert (await client.write_register(VALVE_INT, 27649)).exception_code == 3
        assert (await client.write_register(VALVE_INT, 0xFFFF)).exception_code == 3
        assert (await client.write_register(VALVE, 1)).exception_code == 2
        for disturbance, raw in (100, 32767), (-75, 65536 - 6912):
            site.set(site.tags["sopdt.level_disturbance"], disturbance)
            site.advance(0.001)
            assert (await client.read_input_registers(LEVEL_INT)).registers == [raw]


async def test_the_end_of_a_range_can_be_written_though_float32_lies_beyond_it():
    async with served(Unit(Sludge())) as (site, client):
        assert not (await client.write_registers(300, words(0.2))).isError()
        assert site.tags["sludge.dilution"].value == 0.2


async def test_faults_of_a_tag_on_demand():
    async with served() as (_, client):
        await client.write_register(LEVEL_FAULT, TagFault.NAN)
        assert (await client.read_input_registers(LEVEL, count=2)).registers == words(math.nan)
        assert (await client.read_input_registers(LEVEL_INT)).registers == [0x8000]
        for fault, code in (TagFault.BAD, 4), (TagFault.MISSING, 2):
            await client.write_register(LEVEL_FAULT, fault)
            assert (await client.read_input_registers(LEVEL, count=4)).exception_code == code
            assert (await client.read_input_registers(LEVEL + 2, count=2)).registers == words(50)


async def test_a_valve_under_a_block_and_a_broken_flag_are_refused():
    async with served(Unit(Sopdt(), shedding=Shedding())) as (_, client):
        assert (await client.write_registers(VALVE, words(10))).exception_code == 4
        assert (await client.write_registers(2504, words(0.5))).exception_code == 3
        assert (await client.read_input_registers(LEVEL, device_id=2)).exception_code == 11


@pytest.mark.parametrize(
    ("order", "registers"),
    [("CDAB", [0x1234, 0x4248]), ("BADC", [0x4842, 0x3412]), ("DCBA", [0x3412, 0x4842])],
)
async def test_byte_orders(order, registers):
    async with served(byte_order=order) as (site, client):
        await client.write_registers(VALVE, registers)
        assert words(site.tags["sopdt.valve"].value) == [0x4248, 0x1234]
        assert (await client.read_holding_registers(VALVE, count=2)).registers == registers


async def test_small_blocks_function_16_pauses_and_one_connection():
    quirks = {"max_registers": 4, "function_16_only": True, "pause": 3600, "max_connections": 1}
    async with served(**quirks) as (_, client):
        assert (await client.read_holding_registers(VALVE, count=6)).exception_code == 3
        assert (await client.write_register(VALVE_INT, 0)).exception_code == 1
        assert not (await client.read_holding_registers(VALVE, count=4)).isError()
        assert (await client.read_holding_registers(VALVE, count=4)).exception_code == 6
        assert await answer(client.port) == b""


@pytest.mark.parametrize(
    ("fault", "expected"), [(LinkFault.DROPPED, b""), (LinkFault.SILENT, None)]
)
async def test_a_link_fault_on_demand_ends_by_itself(fault, expected):
    async with served() as (site, client):
        site.speed = 1e-6  # so that the test, not the clock, ends it
        assert not (await client.write_register(LINK_FAULT, fault)).isError()
        assert await answer(client.port, 60 if expected == b"" else 0.2) == expected
        while fault is LinkFault.DROPPED and client.connected:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        site.advance(10)
        assert (await answer(client.port)).endswith(struct.pack(">H", 13824))


async def test_a_slow_link():
    async with served() as (site, client):
        site.set(site.tags["sim.reply_delay"], 0.3)
        await client.write_register(LINK_FAULT, LinkFault.SLOW)
        started = time.monotonic()
        assert (await client.read_input_registers(LEVEL_INT)).registers == [13824]
        assert time.monotonic() - started > 0.29
