"""A reload that changes a cascade leaves its inner setpoint where it was. The inner PV is 46."""

import pytest

from controllers import Mode
from tests.support.configs import holding, loop, written
from tests.support.devices import until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

DECOUPLER = f"""
    [decouplers.D]
    kind = "static"
    loops = ["inner", "other"]
    gain = [[1, 0.5], [0, 1]]
    outputs = [{{ out = {holding(10)}, out_limits = [0, 100] }}, {{ out = {holding(12)}, out_limits = [0, 100] }}]
"""
CHANGES = {
    "outer gain": {"outer": {"controller": '{ kind = "pid", kp = 2 }'}},
    "inner gain": {"inner": {"controller": '{ kind = "pid", kp = 2 }'}},
    "another scan": {name: {"period": 0.02} for name in ("outer", "inner", "other")},
}


def cascade(decoupled=False, **changes):
    def table(name, **keys):
        shared = {"period": 0.01, "controller": '{ kind = "pid", kp = 1 }'}
        return loop(name, **shared | keys | changes.get(name, {}))

    outer = table("outer", pv=holding(2), out='"inner"', mode='"manual"')
    inner = table("inner", mode='"cascade"')
    if not decoupled:
        return outer + inner
    own_output = f"out = {holding(10)}\nout_limits = [0, 100]\n"
    return outer + (inner + table("other", pv=holding(4))).replace(own_output, "") + DECOUPLER


async def move_the_outer_loop(desk, plc):
    await desk.cycles()
    await desk.change("outer", output=60.0)
    await until(lambda: plc.get(10) == 30 + 14)
    await desk.cycles()


@pytest.mark.parametrize("changes", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("mode", [Mode.MANUAL, Mode.AUTO, Mode.OFF])
@pytest.mark.parametrize("decoupled", [False, True], ids=["valve", "decoupler"])
async def test_the_inner_setpoint_stays(tmp_path, plc, operate, changes, mode, decoupled):
    async with operate(written(tmp_path, plc, cascade(decoupled))) as desk:
        await move_the_outer_loop(desk, plc)
        await desk.change("outer", mode=mode)
        await desk.cycles()
        written(tmp_path, plc, cascade(decoupled, **changes))
        plc.requests.clear()
        await desk.reload("tuner")
        await desk.cycles()
        assert (desk.mode("outer"), desk.setpoint("inner")) == ((mode, None), 60)
    assert {*plc.floats_written(10)} == {44}


async def test_it_starts_from_the_pv_if_that_is_another_measurement(tmp_path, plc, operate):
    plc.put(6, 7)
    async with operate(written(tmp_path, plc, cascade())) as desk:
        await move_the_outer_loop(desk, plc)
        written(tmp_path, plc, cascade(inner={"pv": holding(6)}))
        await desk.reload("tuner")
        await desk.cycles()
        assert (desk.setpoint("inner"), plc.get(10)) == (7, 44)


@pytest.mark.parametrize(("high", "is_made"), [(90, True), (60, False)])
async def test_a_manual_move_goes_on_if_the_changed_loop_allows_it(
    tmp_path, plc, operate, high, is_made
):
    keys = {"period": 0.01, "mode": '"manual"'}
    async with operate(written(tmp_path, plc, loop(out_rate=0.001, **keys))) as desk:
        await desk.change(output=80.0)
        written(tmp_path, plc, loop(out_limits=[0, high], **keys))
        await desk.reload("tuner")
        await desk.cycles()
        dropped = (await desk.snapshot()).dropped_moves
    assert plc.get(10) == pytest.approx(80 if is_made else 30, abs=0.5)
    cause = "the move to 80 is dropped: a reload has changed the loop"
    assert dropped == ({} if is_made else {"L": cause})
