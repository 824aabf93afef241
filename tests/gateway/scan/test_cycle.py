"""Scans over real sockets, stepped tick by tick."""

import asyncio
import logging
import math

import pytest
from pymodbus.constants import ExcCodes

from gateway.system.processes import running
from tests.support.configs import holding, loop, modbus
from tests.support.devices import Cable, until
from tests.support.scans import Scans
from tests.support.virtual import load_text

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


async def test_modbus_in_and_opcua_out_with_a_setpoint_from_the_dcs(start, plc, dcs):
    valve, setpoint = await dcs.add(30.0), await dcs.add(79, "Int32")
    plc.words[4][0] = 13824
    async with start(
        modbus("plc", plc),
        f'devices.dcs = {{ url = "opc.tcp://127.0.0.1:{dcs.port}", security = "none", timeout = 60 }}\n',
        loop(
            pv='{ device = "plc", address = "30001", type = "int16", raw_range = [0, 27648], range = [0, 150] }',
            out=f'{{ device = "dcs", address = "nsu=urn:plant;s={valve}" }}',
            setpoint=f'{{ device = "dcs", address = "ns=2;s={setpoint}" }}',
        ),
    ) as gateway:
        await gateway.tick(2)
        dcs.put(setpoint, 85)
        await gateway.tick()
        dcs.put(setpoint, 0, "UncertainSubstituteValue")
        await gateway.tick()

    assert dcs.written(valve) == [30, 30 + 0.5 * 4, 32 + 6 + 0.5 * 7]
    assert gateway.mode() == ("fault", "setpoint loops.L.setpoint is bad: UncertainSubstituteValue")
    assert {request[0] for request in plc.requests} == {4}


@pytest.mark.parametrize(
    ("raw_range", "before", "after"),
    [([0, 27648], 13824, [13824, 14377, 14514]), ([1000, 0], 500, [500, 480, 475])],
)
async def test_an_integer_output_is_scaled_and_rounded_inside_its_limits(
    start, plc, raw_range, before, after
):
    plc.words[3][10] = before
    out = f'{{ device = "plc", address = "40011", type = "int16", raw_range = {raw_range}, range = [0, 100] }}'
    async with start(
        modbus("plc", plc), loop(out=out, out_limits=[0, 52.5 if before == 500 else 52.498])
    ) as gateway:
        await gateway.tick(3)
    assert [values[0] for function, _, _, values in plc.requests if function == 16] == after


async def test_an_output_can_be_the_setpoint_of_a_loop_in_the_dcs(start, plc):
    """The DCS's own flow loop follows register 10, and the level settles at half the flow."""
    plc.put(0, 15)
    plc.after_write = lambda: plc.put(0, plc.get(10) / 2)
    flow_setpoint = holding(10, more=', range = [0, 400], unit = "m3/h"')
    async with start(modbus("plc", plc), loop(out=flow_setpoint, out_limits=[20, 300])) as gateway:
        await gateway.tick(100)
    assert plc.floats_written(10)[0] == 30
    assert plc.get(10) == pytest.approx(100, abs=1e-3)


async def test_a_setpoint_tag_past_its_limits_is_limited_and_shown(start, plc):
    plc.put(2, 900)
    async with start(
        modbus("plc", plc), loop(setpoint=holding(2), setpoint_limits=[0, 60])
    ) as gateway:
        await gateway.tick()
    snapshot = gateway.scans[0].snapshot()
    assert (snapshot.setpoint, snapshot.target_setpoint) == ([60], [900])


async def test_many_loops_cost_one_read_and_one_write(start, plc):
    loops = [loop(f"L{n}", pv=holding(2 * n), out=holding(60 + 2 * n)) for n in range(30)]
    async with start(modbus("plc", plc), *loops) as gateway:
        plc.requests.clear()
        await gateway.tick()
    assert [request[:3] for request in plc.requests] == [(3, 0, 120), (16, 60, 60)]


@pytest.mark.parametrize(
    ("value", "why"),
    [
        (math.nan, "not a number"),
        (111, "far above its range, 0 to 100"),
        (-3e38, "far below its range, 0 to 100"),
    ],
)
async def test_a_bad_value_holds_its_loop_alone_and_is_logged_once(start, plc, caplog, value, why):
    caplog.set_level(logging.INFO, "gateway.scan")
    loops = (
        loop(pv=holding(0, more=", range = [0, 100]")),
        loop("K", pv=holding(2), out=holding(12)),
    )
    async with start(modbus("plc", plc), *loops) as gateway:
        await gateway.tick()
        caplog.clear()
        plc.put(0, value)
        await gateway.tick(5)
        assert (len(plc.floats_written(10)), len(plc.floats_written(12))) == (1, 6)
        plc.put(0, 109)
        plc.put(10, 77)
        await gateway.tick()

    assert plc.floats_written(10) == [30, 77]
    assert caplog.messages == [
        f"loop L is in fault: pv loops.L.pv is bad: {why}",
        "loop L is in auto",
    ]


async def test_one_refused_write_is_reported_with_its_cause(start, plc):
    async with start(modbus("plc", plc), loop()) as gateway:
        plc.refuse = lambda function, _: function == 16 and ExcCodes.DEVICE_BUSY
        await gateway.tick()
        plc.refuse = lambda *_: None
        await gateway.tick()
        assert gateway.mode() == (
            "fault",
            "the write to loops.L.out failed: Modbus exception 6 (busy)",
        )
        await gateway.tick()
        assert gateway.mode() == ("auto", None)


async def test_a_fall_back_that_cannot_be_written_is_not_silent(start, plc):
    plc.put(0, math.nan)
    plc.refuse = lambda function, _: function == 16 and ExcCodes.ILLEGAL_VALUE
    async with start(modbus("plc", plc), loop(on_fault=5)) as gateway:
        await gateway.tick(2)
    assert gateway.mode()[1].endswith(
        "on_fault cannot be written: Modbus exception 3 (illegal value)"
    )


async def test_a_write_that_is_acknowledged_and_ignored(start, plc):
    plc.after_write = lambda: plc.put(10, 30)
    async with start(modbus("plc", plc), loop()) as gateway:
        await gateway.tick(60)
    assert gateway.mode() == ("tracking", "loops.L.out does not read back what is written to it")
    assert max(plc.floats_written(10)[10:]) <= 30 + 2 * 2


async def test_a_start_outside_the_limits_is_logged(start, plc, caplog):
    async with start(modbus("plc", plc), loop(out_limits=[40, 100])) as gateway:
        await gateway.tick()
        assert plc.floats_written(10) == [40]
        for pv in math.nan, 46:
            plc.put(0, pv)
            await gateway.tick()
    assert caplog.messages.count("loops.L.out was at 30, and is moved inside its limits") == 1


@pytest.mark.parametrize("ticks_down", [0, 20])
async def test_after_a_reconnect_the_loop_continues_from_the_actuator(start, plc, ticks_down):
    async with Cable(plc.port) as cable, start(modbus("plc", cable), loop()) as gateway:
        await gateway.tick(2)
        cable.unplug()
        await until(lambda: gateway.links["plc"].problem)
        await gateway.tick(ticks_down)
        assert gateway.mode()[0] == ("fault" if ticks_down else "auto")
        plc.put(10, 12)
        cable.unplugged = False
        await until(lambda: not gateway.links["plc"].problem)
        await gateway.tick(2)
    assert plc.floats_written(10) == [30, 32, 12, 14]


async def test_a_silent_device_delays_no_loop_that_does_not_use_it(start, plc):
    async with Cable(plc.port) as cable:
        stuck = loop("stuck", period=0.01, pv=holding(2, "other"), out=holding(12))
        async with start(
            modbus("plc", plc), modbus("other", cable), loop(period=0.01), stuck
        ) as gateway:
            cable.silent = True
            async with running(*(scan.run() for scan in gateway.scans)):
                await until(lambda: cable.swallowed and len(plc.floats_written(10)) >= 10)
                assert plc.floats_written(12) == []
                assert gateway.links["other"].problem is None  # its first read is still waiting


async def test_each_period_has_its_own_ticks(start, plc):
    slow = loop("slow", period='"1h"', pv=holding(2), out=holding(12))
    async with start(modbus("plc", plc), loop(period='"10ms"'), slow) as gateway:
        assert [scan.name for scan in gateway.scans] == ["10ms plc", "3600s plc"]
        async with running(*(scan.run() for scan in gateway.scans)):
            await until(lambda: len(plc.floats_written(10)) >= 10 and plc.floats_written(12))
    assert len(plc.floats_written(12)) == 1


async def test_on_fault_is_not_written_while_a_device_is_still_connecting(tmp_path, plc):
    async with Cable(plc.port) as cable:
        cable.silent = True
        text = (
            modbus("plc", plc)
            + modbus("slow", cable)
            + loop(period=0.001, pv=holding(0, "slow"), on_fault=0)
        )
        gateway = Scans(load_text(tmp_path, text))
        async with running(gateway.pool.run(), gateway.scans[0].run()):
            await until(lambda: cable.swallowed and not gateway.links["plc"].problem)
            await asyncio.sleep(0.05)
            assert plc.floats_written(10) == []
            assert gateway.mode() == ("tracking", "waiting for the first scan")
            cable.unplug()
            assert (await until(lambda: plc.floats_written(10)))[0] == 0
