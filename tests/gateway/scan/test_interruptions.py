"""Hang-ups, slow replies and pauses, over real sockets and on both protocols."""

import asyncio
import logging
import time
from types import SimpleNamespace

import numpy as np
import pytest
from pymodbus.constants import ExcCodes

from gateway.system.processes import running
from tests.support.bus import Bus
from tests.support.configs import holding, loop, modbus
from tests.support.devices import Cable, until
from tests.support.links import connected, nodes, opcua_link

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


@pytest.fixture(params=["modbus", "opcua"])
async def device(request, plc, dcs):
    """Behind a cable, with an error of 4 and a valve at 30."""
    is_modbus = request.param == "modbus"
    async with Cable((plc if is_modbus else dcs).port) as cable:
        if is_modbus:
            table, keys = 'url = "modbus-tcp://127.0.0.1:{}"', {}
            writes, move = lambda: plc.floats_written(10), lambda value: plc.put(10, value)
        else:
            table = 'url = "opc.tcp://127.0.0.1:{}", security = "none"'
            nodes = {"pv": await dcs.add(46.0), "out": await dcs.add(30.0)}
            keys = {
                k: f'{{ device = "plc", address = "nsu=urn:plant;s={v}" }}'
                for k, v in nodes.items()
            }
            writes, move = lambda: dcs.written(nodes["out"]), lambda x: dcs.put(nodes["out"], x)

        def text(timeout=60, **changes):
            head = f"devices.plc = {{ {table.format(cable.port)}, timeout = {timeout} }}\n"
            return head + loop(**keys, **changes)

        yield SimpleNamespace(cable=cable, text=text, writes=writes, move=move)


def hang_up(cable):
    cable.unplug()
    cable.unplugged = False


@pytest.mark.parametrize("noticed", [True, False], ids=["while idle", "crossing the read"])
async def test_a_device_that_hangs_up_before_every_tick_is_controlled(
    start, device, caplog, noticed
):
    caplog.set_level(logging.INFO, "gateway")
    async with start(device.text(on_fault=0, resume='"operator"')) as gateway:
        await gateway.tick()
        caplog.clear()
        for _ in range(4):
            hang_up(device.cable)
            if noticed:
                await until(lambda: gateway.links["plc"].redialling)
            await gateway.tick()
            assert (gateway.mode(), gateway.links["plc"].problem) == (("auto", None), None)
    assert device.writes() == [30, 32, 34, 36, 38]
    assert [each for each in caplog.records if each.name.startswith("gateway")] == []


async def test_one_that_has_rebooted_meanwhile_is_followed(start, device):
    async with start(device.text()) as gateway:
        await gateway.tick(2)
        hang_up(device.cable)
        device.move(12.0)
        await gateway.tick(2)
    assert device.writes() == [30, 32, 12, 14]


async def test_an_idle_device_is_called_once_unasked_and_no_more(start, plc):
    async with Cable(plc.port) as cable, start(modbus("plc", cable), loop()) as gateway:
        link = gateway.links["plc"]
        hang_up(cable)
        await until(lambda: link.connections == 2)
        hang_up(cable)
        await asyncio.sleep(0.3)
        assert (link.connections, link.problem) == (2, None)
        await gateway.tick()
    assert plc.floats_written(10) == [30]


async def test_a_device_that_hangs_up_on_the_scans_read_is_down(start, plc):
    async with Cable(plc.port) as cable, start(modbus("plc", cable), loop()) as gateway:
        plc.refuse = lambda _, cells: hang_up(cable) if 10 in cells else None
        await gateway.tick()
        assert gateway.links["plc"].problem == "the device closed the connection"
        assert gateway.mode()[0] == "fault"


async def test_a_pause_in_a_read_is_no_fault(start, device):
    async with start(
        device.text(timeout=0.5, period=0.1, on_fault=0, resume='"operator"')
    ) as gateway:
        await gateway.tick(2)

        def pause(reply):
            device.cable.garble = lambda reply: reply
            time.sleep(0.8)
            return reply

        device.cable.garble = pause
        await gateway.tick()
        assert len(device.writes()) == 2  # nothing from the old values
        await gateway.tick(2)
        assert gateway.mode() == ("auto", None)
    assert device.writes() == pytest.approx([30, 30.2, 30.4, 30.6])


async def test_a_pause_while_dialling_is_no_fault(start, device):
    async with start(device.text(on_fault=0)) as gateway:
        await gateway.tick()

        def pause_and_hang_up(_):
            device.cable.garble = lambda reply: reply
            time.sleep(0.3)
            hang_up(device.cable)
            return b""

        hang_up(device.cable)
        await until(lambda: gateway.links["plc"].redialling)
        device.cable.garble = pause_and_hang_up
        await gateway.tick(2)
    assert device.writes() == [30, 32, 34]


async def test_a_hang_up_that_crosses_a_write_drops_no_move(start, plc):
    async with (
        Cable(plc.port) as cable,
        start(modbus("plc", cable), loop(mode='"manual"')) as gateway,
    ):
        await gateway.tick()
        gateway.scans[0].program.bank.set_output("L", 60)
        plc.refuse = lambda function, _: function == 16 and (hang_up(cable) or ExcCodes.DEVICE_BUSY)
        await gateway.tick()
        plc.refuse = lambda *_: None
        await gateway.tick()
        assert (gateway.mode(), plc.get(10)) == (("manual", None), 60)


async def test_a_server_that_answers_one_request_at_a_time_is_not_down(dcs, monkeypatch):
    names = [await dcs.add(float(n)) for n in range(3)]
    async with connected(link := opcua_link(dcs, timeout=0.5), nodes(*names)):
        turn, send = asyncio.Lock(), link.connection().client.uaclient.protocol.send_request

        async def in_turn(*request):
            async with turn:
                await asyncio.sleep(0.3)
                return await send(*request)

        monkeypatch.setattr(link.connection().client.uaclient.protocol, "send_request", in_turn)
        outcomes = await asyncio.gather(*(link.reader(nodes(name)).read() for name in names))
    assert [each.values[0] for each in outcomes] == [0, 1, 2]


@pytest.fixture
async def slow():
    async with Bus() as bus:
        bus.unit.put(0, 46), bus.unit.put(10, 30)
        bus.written = []
        bus.unit.on_write = lambda _, at, __: bus.written.append((at, time.monotonic()))
        yield bus


async def test_slow_replies_integrate_for_the_time_that_passed(start, slow):
    slow.unit.hold = lambda: asyncio.sleep(0.05)
    async with start(modbus("plc", slow), loop(period=0.01)) as gateway:
        (scan,) = gateway.scans
        async with running(scan.run()):
            await until(lambda: scan.cycles == 5)
            snapshot = scan.snapshot()
    assert snapshot.overruns >= 3 * 14
    periods = snapshot.error_total / 4 / 0.01  # from the scan's start, before its first read
    first_read = (slow.written[0][1] - slow.unit.times[1]) / 0.01
    assert snapshot.output - 30 == pytest.approx(0.5 * 4 * 0.01 * (periods - first_read), abs=0.2)
    assert snapshot.output > 30 + 0.5 * 4 * 4 * 0.15


async def test_a_device_too_slow_for_the_scan_lowers_ready_and_says_why(start, slow):
    signals = {"ready": holding(20), "heartbeat": holding(22), "at_high": holding(40)}
    handshake = f"{{ {', '.join(f'{key} = {tag}' for key, tag in signals.items())} }}"
    async with start(modbus("plc", slow, 0.5), loop(period=0.01, handshake=handshake)) as gateway:
        await gateway.complete(2)
        assert (slow.unit.get(20), slow.unit.get(22)) == (1, 1)
        slow.unit.hold = lambda: asyncio.sleep(0.3)
        await gateway.complete()
    why = "the reads need more than 510ms; lengthen the period or the timeout"
    assert gateway.mode() == ("fault", f"pv loops.L.pv is bad: {why}")
    assert gateway.scans[0].snapshot().too_slow == why
    assert (slow.unit.get(20), slow.unit.get(22)) == (0, 1)


async def test_a_slow_device_gets_all_the_writes_of_a_tick(start, slow):
    slow.unit.hold = lambda: asyncio.sleep(0.3)
    handshake = f"{{ ready = {holding(20)}, heartbeat = {holding(30)} }}"
    text = loop(period=0.01, pv=holding(8), handshake=handshake)
    async with start(modbus("plc", slow, 0.5), text) as gateway:
        await gateway.complete(2)
    assert [at for at, _ in slow.written] == [10, 20, 10, 20, 30]


async def test_on_fault_follows_a_busy_spell(start, plc):
    async with start(modbus("plc", plc), loop(on_fault=0)) as gateway:
        await gateway.tick()
        plc.refuse = lambda *_: ExcCodes.DEVICE_BUSY
        await gateway.tick(3)
        plc.refuse = lambda *_: None
        plc.put(0, np.nan)
        await gateway.tick(2)
    assert plc.get(10) == 0
    assert gateway.mode() == ("fault", "pv loops.L.pv is bad: not a number")


@pytest.mark.parametrize(("more", "written"), [("", []), (", range = [0, 2e9]", [100])])
async def test_a_wild_readback_is_believed_only_within_its_tags_range(start, plc, more, written):
    plc.put(10, 1.1e9)
    async with start(modbus("plc", plc), loop(out=holding(10, more=more))) as gateway:
        await gateway.tick()
    assert plc.floats_written(10) == written
    assert bool(written) or "far outside the limits" in gateway.mode()[1]


@pytest.mark.parametrize(
    ("on_reading", "mode", "written"),
    [
        ("answers", "manual", [50, 50]),
        ("answers", "auto", [50, 52]),
        ("refuses", "manual", []),
        ("refuses", "auto", [48.5, 50.5]),
        ("is silent", "manual", []),
        ("is silent", "auto", [48.5, 50.5]),
    ],
)
async def test_a_start_on_a_position_that_reads_low(start, slow, on_reading, mode, written):
    unit, found = slow.unit, []
    unit.put(10, 50), unit.put(2, 48.5)
    asks_for_it = lambda: unit.requests[-1][:2] == (3, 10)  # noqa: E731
    if on_reading == "refuses":
        unit.refuse = lambda *_: asks_for_it() and 2
    elif on_reading == "is silent":
        unit.on_request = lambda: setattr(unit, "silent", asks_for_it())
    text = loop(readback=holding(2), mode=f'"{mode}"', on_fault=0)
    async with start(modbus("plc", slow, 0.5), text) as gateway:
        for _ in range(2):
            await gateway.tick()
            found += [unit.get(10)] * (len(slow.written) > len(found))
            assert gateway.mode() == (mode, None)
    assert found == written
