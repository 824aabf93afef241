"""What the scans make of a permit, and a standby of its group's settings. No etcd here."""

import asyncio
import math
import subprocess
import sys
import time

import pytest

from controllers import Mode
from tests.support.configs import holding, loop, written
from tests.support.devices import until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

P = '{ kind = "pid", kp = 1 }'
STANDBY = Mode.TRACKING, "this gateway is on standby"


def quick(name="L", **changes):
    return loop(name, **({"period": 0.01, "controller": P} | changes))


def writes(plc):
    return [request for request in plc.requests if request[0] == 16]


async def stand_by(desk):
    desk.gateway.permit.withdraw()
    await desk.cycles()


async def take_over(desk):
    desk.gateway.permit.extend(time.monotonic(), math.inf)
    await desk.cycles()


async def test_a_standby_writes_nothing_whatever_happens(tmp_path, plc, operate):
    handshake = f"{{ ready = {holding(12)}, heartbeat = {holding(14)} }}"
    keys = {"on_fault": 0, "handshake": handshake}
    async with operate(written(tmp_path, plc, quick(**keys))) as desk:
        await stand_by(desk)
        assert desk.mode() == STANDBY
        plc.requests.clear()
        plc.put(0, math.nan)
        written(tmp_path, plc, quick(**keys), quick("new", out=holding(30), period=0.02))
        await desk.reload("desk")
        await desk.cycles()
        await desk.gateway.stop_writing()
    assert writes(plc) == []


async def test_a_permit_that_ends_between_two_requests_stops_the_second(tmp_path, plc, operate):
    path = written(tmp_path, plc, quick(), quick("M", out=holding(200)))
    path.write_text(path.read_text().replace("timeout =", 'pause = "300ms", timeout ='))
    async with operate(path) as desk:
        permit, reads = desk.gateway.permit, []

        def note(function, cells):
            if function == 3 and 200 in cells and not reads:  # the cycle's last read
                reads.append(len(writes(plc)))
                permit.until = time.monotonic() + 0.55

        plc.refuse = note
        await until(lambda: desk.mode() == STANDBY)
    assert 200 not in [address for _, address, *_ in writes(plc)[reads[0] :]]


async def test_a_read_back_from_before_a_takeover_is_not_used(tmp_path, plc, operate):
    async with operate(written(tmp_path, plc, quick())) as desk:
        permit = desk.gateway.permit

        def interrupt():
            plc.after_write = lambda: None
            plc.put(10, 70)  # by the other gateway, within one period of this one
            plc.requests.clear()
            permit.withdraw()
            permit.extend(time.monotonic(), math.inf)

        plc.after_write = interrupt
        await desk.cycles(5)
    assert set(plc.floats_written(10)) == {70}


@pytest.mark.parametrize(("theirs", "ours"), [(31.5, {31.5}), (0, set())], ids=["small", "slow"])
async def test_another_gateways_move_stands_though_the_position_hides_it(
    tmp_path, plc, operate, theirs, ours
):
    plc.put(2, 30)
    path = written(tmp_path, plc, quick(mode='"manual"', readback=holding(2)))
    async with operate(path) as desk:
        await stand_by(desk)
        plc.put(10, theirs)
        plc.requests.clear()
        desk.gateway.permit.takeovers += 1
        await take_over(desk)
        assert desk.mode() == (Mode.MANUAL, None)
    assert set(plc.floats_written(10)) == ours


@pytest.mark.parametrize(("takeovers", "setpoint"), [(0, 60), (1, 46)])
async def test_an_outer_loops_output_lasts_only_if_no_other_gateway_was_active(
    tmp_path, plc, operate, takeovers, setpoint
):
    outer = quick("outer", pv=holding(2), out='"L"', mode='"manual"')
    async with operate(written(tmp_path, plc, quick(mode='"cascade"'), outer)) as desk:
        await desk.cycles()
        await desk.change("outer", output=60.0)
        await desk.cycles()
        await stand_by(desk)
        desk.gateway.permit.takeovers += takeovers
        await take_over(desk)
        assert (desk.setpoint(), plc.get(10)) == (setpoint, 30 + 14)


async def test_adopted_settings_replace_the_own_ones(tmp_path, plc, operate):
    async with operate(written(tmp_path, plc, quick())) as desk:
        await desk.change(setpoint=60.0)
        theirs = desk.settings
        await desk.change(mode=Mode.MANUAL, setpoint=40.0, controller={"kind": "pid", "kp": 3.0})
        await stand_by(desk)
        await desk.gateway.adopt(
            {"L": theirs, "gone": {("gone", "mode"): theirs["L", "setpoint"]}}, "b"
        )
        assert (desk.settings, desk.setpoint()) == (theirs, 60)
        await desk.gateway.adopt({"L": {}}, "b")
        assert (desk.settings, desk.setpoint()) == ({}, 50)

        await take_over(desk)
        assert desk.mode() == (Mode.AUTO, None)
        plc.put(0, 45)
        assert await until(lambda: plc.get(10) - 30) == 1


async def test_an_inner_loop_takes_the_setpoint_that_the_active_one_found(tmp_path, plc, operate):
    inner = quick().replace("setpoint = 50\n", "")
    path = written(tmp_path, plc, inner, quick("outer", pv=holding(2), out='"L"'))
    async with operate(path) as active:
        _, theirs = active.gateway.settings()
    plc.put(0, 20)
    async with operate(path) as desk:
        await stand_by(desk)
        assert (desk.gateway.settings()[1], desk.setpoint()) == ({}, 20)
        await desk.gateway.adopt({"L": theirs}, "a")
        await take_over(desk)
        assert desk.setpoint() == 46


async def test_a_gateway_that_runs_alone_does_not_import_the_client():
    check = "import sys, gateway.service.lifetime; sys.exit('gateway.standby' in sys.modules)"
    await asyncio.to_thread(subprocess.run, [sys.executable, "-c", check], check=True)
