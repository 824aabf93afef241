"""Serial lines, shared lines, late replies, and devices with habits."""

import asyncio
import time
from itertools import pairwise

import numpy as np
import pytest

from gateway.links.modbus.address import ByteOrder, ModbusPoint, Table
from gateway.links.numbers import DataType
from tests.support.bus import Bus
from tests.support.devices import until
from tests.support.links import connected, floats, modbus_link

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")
every_framing = pytest.mark.parametrize("framing", ["tcp", "tcp-0", "rtu-over-tcp", "rtu"])


def bits(offset, *numbers, order=ByteOrder.ABCD):
    return [ModbusPoint(Table.HOLDING, offset, DataType.BOOL, order, bit) for bit in numbers]


async def good_read(link, read):
    """A loaded machine can make a healthy unit miss a short timeout."""
    while (outcome := await read()).problems:
        await until(lambda: not link.problem)
    return outcome.values.tolist()


@every_framing
async def test_values_and_refusals_travel_in_every_framing(framing):
    points = [*floats(0, 2, 50), *(ModbusPoint(Table.COIL, i, DataType.BOOL) for i in range(11))]
    coils = [1, 0, 0, 1, 1, 1, 0, 1, 0, 1, 1]
    async with Bus(framing) as bus, connected(modbus_link(bus), points) as (read, write):
        bus.unit.refuse = lambda _, cells: 50 in cells and 2
        for outcome in (await write(1.5, -2, 3, *coils), await read()):
            np.testing.assert_array_equal(outcome.values, [1.5, -2, np.nan, *coils])
            assert outcome.problems == {2: "Modbus exception 2 (illegal address)"}
    assert bus.unit.get(2) == -2
    assert [bus.unit.memory["coil", i] for i in range(11)] == coils


@every_framing
async def test_a_late_reply_is_never_another_tags_value(framing):
    async with Bus(framing) as bus:
        for offset in (0, 10, 20):
            bus.unit.put(offset, offset + 1)
        async with connected(link := modbus_link(bus, timeout=0.1), floats(0, 10, 20)) as (read, _):
            await good_read(link, read)

            async def until_the_next_request():
                asked = len(bus.unit.requests)
                await until(lambda: len(bus.unit.requests) > asked)
                bus.unit.hold = lambda: asyncio.sleep(0.02)

            bus.unit.hold = until_the_next_request
            assert np.isnan((await read()).values).all()
            await until(lambda: not link.problem)
            assert await good_read(link, read) == [1, 11, 21]


@every_framing
async def test_a_dead_unit_shares_one_connection_and_is_backed_off_alone(framing):
    async with Bus(framing, units=(1, 2)) as bus:
        lines = {}
        live = modbus_link(bus, lines=lines)
        dead = modbus_link(bus, name="dead", lines=lines, unit_id=2, timeout=0.05)
        bus.units[1].put(0, 1), bus.units[2].put(0, 2)
        bus.units[2].silent = True
        async with (
            connected(live, floats(0)) as (read, _),
            connected(dead, floats(0)) as (other, _),
        ):
            while len(bus.units[2].requests) < 3:
                assert (await read()).values == [1]
                assert (await other()).problems == {0: "device dead is down"}
            assert dead.problem == "no reply within 50ms"
            assert min(np.diff(bus.units[2].times)) >= 0.1

            bus.units[2].silent = False
            assert await good_read(dead, other) == [2]
    assert (live.connections, live.stats().errors) == (1, 0)
    assert dead.stats().errors >= 2
    assert bus.connections == (framing != "rtu")


async def test_a_write_that_waits_past_its_deadline_never_leaves():
    async with Bus() as bus, connected(modbus_link(bus), floats(0)) as (read, write):
        release = asyncio.Event()
        bus.unit.hold = release.wait
        deadline = time.monotonic() + 0.05
        ahead, behind = (
            asyncio.create_task(read()),
            asyncio.create_task(write(1, deadline=deadline)),
        )
        await until(lambda: time.monotonic() > deadline)
        release.set()
        assert not (await ahead).problems
        assert (await behind).problems == {0: "the value was too old to send"}
    assert bus.unit.writes == []


async def test_a_cancelled_request_does_not_shift_the_replies():
    async with Bus("rtu") as bus, connected(modbus_link(bus), floats(0, 10)) as (read, _):
        bus.unit.put(0, 1), bus.unit.put(10, 2)
        release = asyncio.Event()
        bus.unit.hold = release.wait
        abandoned = asyncio.create_task(read())
        await until(lambda: len(bus.unit.requests) == 2)
        abandoned.cancel()
        asyncio.get_running_loop().call_later(0.01, release.set)
        assert (await read()).values.tolist() == [1, 2]


async def test_noise_around_an_rtu_reply_is_passed_over_and_noise_inside_it_is_no_value():
    async with Bus("rtu") as bus, connected(link := modbus_link(bus, timeout=0.3), floats(0)) as io:
        bus.unit.put(0, 7)
        bus.garble = lambda frame: b"\x00\x01\x03\x04\xff" + frame + b"\xff"
        assert await good_read(link, io[0]) == [7]
        bus.garble = lambda frame: frame[:4] + bytes([frame[4] ^ 1]) + frame[5:]
        assert np.isnan((await io[0]()).values).all()


async def test_bits_of_a_register_are_read_and_written_without_touching_the_others():
    points = [*bits(5, 0, 3, 15), *bits(6, 0, order=ByteOrder.BADC)]
    async with Bus() as bus, connected(modbus_link(bus), points) as (read, write):
        bus.unit.memory["holding", 5] = 0b1000_0110_0000_0001
        assert (await read()).values.tolist() == [1, 0, 1, 0]
        await write(0, 1, np.nan, 1)
        assert (await read()).values.tolist() == [0, 1, 1, 1]
    assert bus.unit.memory["holding", 5] == 0b1000_0110_0000_1000
    assert bus.unit.memory["holding", 6] == 0x0100
    assert bus.unit.writes == [(22, 5, 1), (22, 6, 1)]


@pytest.mark.parametrize(
    ("keys", "reads", "writes"),
    [
        ({}, [(3, 0, 3), (3, 6, 1)], [(16, 0, 3), (16, 6, 1)]),
        ({"max_gap": 2}, [(3, 0, 3), (3, 6, 1)], [(16, 0, 3), (16, 6, 1)]),
        ({"max_gap": 3}, [(3, 0, 7)], [(16, 0, 3), (16, 6, 1)]),
        ({"max_registers": 2}, [(3, 0, 2), (3, 2, 1), (3, 6, 1)], [(16, 0, 2), (16, 2, 1), (16, 6, 1)]),
        ({"writes": "single"}, [(3, 0, 3), (3, 6, 1)], [(6, 0, 1), (6, 1, 1), (6, 2, 1), (6, 6, 1)]),
    ],
)  # fmt: skip
async def test_the_settings_of_a_device_shape_its_requests(keys, reads, writes):
    points = [ModbusPoint(Table.HOLDING, offset, DataType.INT16) for offset in (0, 1, 2, 6)]
    async with Bus() as bus, connected(modbus_link(bus, **keys), points) as (read, write):
        bus.unit.requests.clear()
        await write(1, -2, 3, 4)
        assert (await read()).values.tolist() == [1, -2, 3, 4]
    assert bus.unit.requests == writes + reads


@pytest.mark.parametrize(("keys", "function"), [({"writes": "single"}, 5), ({"max_bits": 1}, 15)])
async def test_coils_one_at_a_time(keys, function):
    points = [ModbusPoint(Table.COIL, offset, DataType.BOOL) for offset in (0, 1)]
    async with Bus() as bus, connected(modbus_link(bus, **keys), points) as (read, write):
        await write(0, 1)
        assert (await read()).values.tolist() == [0, 1]
    assert bus.unit.writes == [(function, 0, 1), (function, 1, 1)]


async def test_a_bridged_gap_that_the_device_refuses_costs_no_tag():
    async with Bus() as bus, connected(modbus_link(bus, max_gap=9), floats(0, 2, 8)) as (read, _):
        bus.unit.refuse = lambda _, cells: 5 in cells and 2
        assert not (await read()).problems
        bus.unit.refuse = lambda _, cells: 5 in cells and 4
        assert not (await read()).problems


async def test_a_device_gets_its_pauses():
    async with Bus() as bus:
        link = modbus_link(bus, pause="30ms", pause_after_connect="100ms")
        started = time.monotonic()
        async with connected(link, floats(0, 10)) as (read, write):
            await asyncio.gather(read(), write(1, 2))
    assert bus.unit.times[0] - started >= 0.1
    assert [later - first >= 0.03 for first, later in pairwise(bus.unit.times)] == [True] * 4


async def test_a_port_that_is_missing_or_taken_is_named(tmp_path):
    async with Bus("rtu") as bus, connected(modbus_link(bus), floats(0)):
        async with connected(second := modbus_link(bus), floats(0)):
            assert second.problem.endswith("another program has it open")
        missing = modbus_link(bus, url=f"modbus-rtu://{tmp_path}/usb")
        async with connected(missing, floats(0)):
            assert missing.problem == f"cannot connect to {tmp_path}/usb: No such file or directory"


async def test_a_serial_adapter_that_is_pulled_and_plugged_in_again(tmp_path):
    port = tmp_path / "usb"
    link = modbus_link(None, url=f"modbus-rtu://{port}")
    async with connected(link, floats(0)) as (read, _):
        for value in (1, 2):
            async with Bus("rtu") as bus:
                bus.unit.put(0, value)
                port.symlink_to(bus.url.removeprefix("modbus-rtu://"))
                assert await good_read(link, read) == [value]
                port.unlink()
            await until(lambda: link.problem)
