"""Handshake tags, shadow runs, totals and storms of faults, over real sockets."""

import logging
import math

import pytest
from pymodbus.constants import ExcCodes

from gateway.system.processes import running
from tests.support.configs import holding, loop, modbus
from tests.support.devices import Cable, until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

READY, BEAT, GRANTED = 12, 13, 20
HANDSHAKE = "{{ {} }}".format(
    ", ".join(
        f'{role} = {{ device = "plc", address = "holding:{at}", type = "uint16" }}'
        for role, at in (("ready", READY), ("heartbeat", BEAT), ("granted", GRANTED))
    )
)


def writes(plc):
    return [request[1:3] for request in plc.requests if request[0] == 16]


async def test_output_and_handshake_travel_in_one_request(start, plc):
    async with start(modbus("plc", plc), loop(handshake=HANDSHAKE)) as gateway:
        await gateway.tick(3)
        assert writes(plc) == [(READY, 1), (READY, 2), (READY, 2)]
        assert plc.words[3][READY : BEAT + 1] == [1, 2]

        plc.words[3][GRANTED] = 1
        plc.put(10, 55)
        plc.requests.clear()
        await gateway.tick(2)
        assert writes(plc) == [(10, 4), (10, 4)]
        assert plc.floats_written(10) == [55, 57]

        await gateway.scans[0].shut_down()
    assert writes(plc)[2:] == [(READY, 1)]
    assert plc.words[3][READY : BEAT + 1] == [0, 4]


async def test_a_heartbeat_that_cannot_be_written_is_said_once_with_its_end(start, plc, caplog):
    caplog.set_level(logging.INFO, "gateway.scan")
    async with start(modbus("plc", plc), loop(handshake=HANDSHAKE)) as gateway:
        await gateway.tick(2)
        caplog.clear()
        plc.refuse = lambda function, _: function == 16 and ExcCodes.DEVICE_BUSY
        await gateway.tick(5)
        assert "loops.L.handshake.heartbeat" in gateway.scans[0].snapshot().bad_tags
        plc.refuse = lambda *_: None
        await gateway.tick(3)
    fault, end = caplog.messages
    assert "handshake.heartbeat cannot be written: Modbus exception 6 (busy)" in fault
    assert end == "loop L: its tags are good again"


async def test_a_device_that_is_down_is_not_blamed_on_each_signal(start, plc, caplog):
    async with (
        Cable(plc.port) as cable,
        start(modbus("plc", cable), loop(handshake=HANDSHAKE)) as gateway,
    ):
        await gateway.tick(2)
        cable.unplug()
        await gateway.tick(3)
    assert "loop L is in fault" in caplog.text
    assert "cannot be written" not in caplog.text


async def test_a_bad_pv_in_manual_changes_no_mode_but_is_not_silent(start, plc, caplog):
    async with start(modbus("plc", plc), loop(mode='"manual"')) as gateway:
        plc.put(0, math.nan)
        await gateway.tick(3)
    assert gateway.mode() == ("manual", None)
    assert caplog.messages.count("loop L: pv loops.L.pv is bad: not a number") == 1


async def test_a_shadow_computes_without_a_grant_and_never_writes(start, plc):
    text = loop(handshake=HANDSHAKE, on_fault=0)
    async with start(modbus("plc", plc), text, shadow=True) as gateway:
        await gateway.tick(11)
        assert gateway.scans[0].snapshot().output == [30 + 10 * 0.5 * 4]
        assert "shadow" in gateway.mode()[1]
        plc.put(0, math.nan)
        await gateway.tick(2)
        await gateway.scans[0].shut_down()
    assert {request[0] for request in plc.requests} == {3}


async def test_error_and_travel_are_summed_over_every_tick(start, plc):
    async with start(modbus("plc", plc), loop()) as gateway:
        await gateway.tick(5)
        plc.put(0, math.nan)
        plc.put(10, 90)
        await gateway.tick(5)
    snapshot = gateway.scans[0].snapshot()
    assert (snapshot.error_total, snapshot.travel_total) == ([5 * 4], [4 * 2])


@pytest.mark.parametrize("cut_at", [1, 2, 4, 5], ids="request {}".format)
async def test_every_loop_of_a_storm_is_reported_once(start, plc, caplog, cut_at):
    """The cable is cut in the middle of a cycle, which is three reads and three writes."""
    loops = [loop(f"L{n}", period=0.01, out=holding(2 + 2 * n)) for n in range(150)]
    async with Cable(plc.port) as cable, start(modbus("plc", cable), *loops) as gateway:
        (scan,) = gateway.scans
        async with running(scan.run()):
            await until(lambda: not scan.snapshot().reasons)
            plc.refuse = lambda *_: cable.unplug() if len(plc.requests) % 6 == cut_at else None
            await until(lambda: len(scan.snapshot().reasons) == 150)
            cycles, plc.refuse = scan.cycles, lambda *_: None
            await until(lambda: scan.cycles > cycles + 3 and not scan.program.report.behind)
            cable.unplugged = False
            await until(lambda: not scan.snapshot().reasons)
    faults = [message for message in caplog.messages if " is in fault" in message]
    assert sorted(message.split()[1] for message in faults) == sorted(f"L{n}" for n in range(150))
    assert all(message.endswith(": device plc is down") for message in faults)
