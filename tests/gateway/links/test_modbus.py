import asyncio
import time

import numpy as np
import pytest
from pymodbus.constants import ExcCodes

from gateway.links.modbus.address import ByteOrder, ModbusPoint, Table
from gateway.links.numbers import DataType
from tests.support.devices import Cable, until
from tests.support.links import connected, floats, modbus_link

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


async def test_mixed_types_travel_in_one_request_each_way(plc):
    points = [
        ModbusPoint(Table.HOLDING, 0, DataType.INT16),
        ModbusPoint(Table.HOLDING, 1, DataType.FLOAT32, ByteOrder.CDAB),
        ModbusPoint(Table.HOLDING, 3, DataType.UINT32, ByteOrder.BADC),
        ModbusPoint(Table.HOLDING, 5, DataType.FLOAT64, ByteOrder.DCBA),
        ModbusPoint(Table.HOLDING, 9, DataType.INT64),
        ModbusPoint(Table.HOLDING, 13, DataType.BOOL),
    ]
    async with connected(modbus_link(plc), points) as (read, write):
        plc.requests.clear()
        await write(-2.4, 1.5, 0x01020304, 1, -2, 1)
        outcome = await read()

    words = [0xFFFE, 0, 0x3FC0, 0x0201, 0x0403, 0, 0, 0, 0xF03F, 0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE, 1]
    assert plc.requests == [(16, 0, 14, words), (3, 0, 14, None)]
    assert outcome.values.tolist() == [-2, 1.5, 0x01020304, 1, -2, 1]


async def test_coils_discrete_inputs_and_input_registers(plc):
    plc.put(6, 2.5, table=4)
    await plc.server.async_setValues(1, 2, 3, [True])
    points = [ModbusPoint(Table.COIL, offset, DataType.BOOL) for offset in (4, 5, 6)]
    points += [
        ModbusPoint(Table.DISCRETE, 3, DataType.BOOL),
        ModbusPoint(Table.INPUT, 6, DataType.FLOAT32),
    ]
    async with connected(modbus_link(plc), points) as (read, write):
        assert not (await write(1, 0, 1, np.nan, np.nan)).problems
        assert (await read()).values.tolist() == [1, 0, 1, 1, 2.5]


async def test_a_point_without_a_value_is_not_touched(plc):
    async with connected(modbus_link(plc), floats(0, 2, 4)) as (_, write):
        plc.requests.clear()
        await write(1, np.nan, 3)
    assert [request[:3] for request in plc.requests] == [(16, 0, 2), (16, 4, 2)]


async def test_what_is_too_large_or_too_old_is_not_sent(plc):
    async with connected(modbus_link(plc), [ModbusPoint(Table.HOLDING, 0, DataType.INT16)]) as (
        _,
        write,
    ):
        plc.requests.clear()
        assert "does not fit type int16" in (await write(40000)).problems[0]
        assert "too old" in (await write(1, deadline=time.monotonic() - 1)).problems[0]
    assert plc.requests == []


async def test_an_illegal_address_costs_only_its_own_tag(plc):
    plc.refuse = lambda _, cells: 4 in cells and ExcCodes.ILLEGAL_ADDRESS
    async with connected(link := modbus_link(plc), floats(0, 2, 4, 6, 8)) as (read, write):
        await write(1, 2, 3, 4, 5)
        for outcome in (await write(1, 2, 3, 4, 5), await read()):
            np.testing.assert_array_equal(outcome.values, [1, 2, np.nan, 4, 5])
            assert outcome.problems == {2: "Modbus exception 2 (illegal address)"}
        assert link.problem is None

        plc.refuse = lambda *_: None
        for _ in range(2):
            plc.requests.clear()
            await write(1, 2, 3, 4, 5)
            await read()
        assert [request[:3] for request in plc.requests] == [(16, 0, 10), (3, 0, 10)]


async def test_a_device_that_takes_only_small_requests_gets_them(plc):
    plc.refuse = lambda _, cells: len(cells) > 4 and ExcCodes.ILLEGAL_VALUE
    async with connected(modbus_link(plc), floats(0, 2, 4, 6, 8)) as (read, write):
        await write(0, 0, 0, 0, 0)
        for _ in range(3):
            assert not (await write(1, 2, 3, 4, 5)).problems
            assert (await read()).values.tolist() == [1, 2, 3, 4, 5]


async def test_time_that_the_gateway_itself_lost_is_not_held_against_the_device(plc):
    async with (
        Cable(plc.port) as cable,
        connected(link := modbus_link(cable, timeout=1), floats(0)) as (read, _),
    ):
        await until(lambda: not link.problem)
        plc.refuse = lambda *_: time.sleep(2)  # stalls the one event loop, and so the link too
        assert not (await read()).problems


async def test_an_unknown_unit_is_a_device_that_is_down(plc):
    async with connected(link := modbus_link(plc, unit_id=9), floats(0)):
        assert "check unit_id" in link.problem


async def test_a_device_that_is_absent_at_first_and_then_reboots(plc):
    plc.put(0, 7)
    async with Cable(plc.port) as cable:
        cable.unplug()
        async with connected(link := modbus_link(cable), floats(0)) as (read, _):
            for _ in range(2):
                await until(lambda: link.problem)
                assert (await read()).problems == {0: "device plc is down"}
                cable.unplugged = False
                await until(lambda: not link.problem)
                assert (await read()).values == [7]
                cable.unplug()


async def test_a_lost_connection_ends_the_request_in_flight(plc):
    async with (
        Cable(plc.port) as cable,
        connected(modbus_link(cable, timeout=60), floats(0)) as (read, _),
    ):
        cable.silent = True
        request = asyncio.create_task(read())
        await until(lambda: cable.swallowed)
        cable.unplug()
        assert (await request).problems == {0: "device plc is down"}


async def test_a_device_that_accepts_connections_and_is_silent_is_down(plc):
    async with Cable(plc.port) as cable:
        cable.silent = True
        async with connected(link := modbus_link(cable, timeout=0.05), floats(0)):
            assert link.problem == "no reply within 50ms"
            await until(lambda: cable.connections >= 3)
            assert link.problem


def with_byte(index, value):
    return lambda reply: reply[:index] + bytes([value]) + reply[index + 1 :]


@pytest.mark.parametrize(
    "garble",
    [
        with_byte(1, 0xEE),
        with_byte(6, 9),
        with_byte(7, 15),
        with_byte(9, 77),
        with_byte(11, 1),
        lambda _: b"",
    ],
    ids=["transaction", "unit", "function", "address", "count", "lost"],
)
async def test_a_write_without_its_own_acknowledgement_fails_and_is_not_repeated(plc, garble):
    async with (
        Cable(plc.port) as cable,
        connected(link := modbus_link(cable, timeout=0.5), floats(0)) as (_, write),
    ):
        while not plc.floats_written(0):
            await until(lambda: not link.problem)
            cable.garble = garble
            outcome = await write(5)
            cable.garble = lambda reply: reply
        assert outcome.problems == {0: "device plc is down"}
        await until(lambda: not link.problem)
    assert plc.floats_written(0) == [5]


async def test_a_reply_of_the_wrong_length_gives_no_values(plc):
    async with (
        Cable(plc.port) as cable,
        connected(link := modbus_link(cable), floats(0, 2)) as (read, _),
    ):
        cable.garble = lambda reply: reply[:5] + bytes([7, 1, 3, 4]) + reply[9:13]
        assert np.isnan((await read()).values).all()
        assert link.problem == "the reply does not match the request"
