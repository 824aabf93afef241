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
@pytest.mark.parametrize(
    "mode", [Mode.MANUAL, *(pytest.param(x, marks=pytest.mark.slow) for x in (Mode.AUTO, Mode.OFF))]
)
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


async def test_an_outer_loop_in_manual_shows_the_output_that_new_limits_leave(
    tmp_path, plc, operate
):
    async with operate(written(tmp_path, plc, cascade())) as desk:
        await move_the_outer_loop(desk, plc)
        written(tmp_path, plc, cascade(outer={"out_limits": [0, 55]}))
        await desk.reload("tuner")
        await desk.cycles()
        (scan,) = (await desk.snapshot()).scans
        assert (desk.setpoint("inner"), [*scan.output]) == (55, [55, 44])


@pytest.mark.parametrize(
    ("change", "goes_on"),
    [({"setpoint": 40}, True), ({"out_rate": 1e6}, False), ({"out_limits": [60, 100]}, False)],
    ids=str,
)
async def test_a_manual_move_goes_on_unless_its_limits_change(
    tmp_path, plc, operate, change, goes_on
):
    keys = {"period": 0.01, "mode": '"manual"', "out_rate": 0.01}
    async with operate(written(tmp_path, plc, loop(**keys))) as desk:
        await desk.change(output=80.0)
        written(tmp_path, plc, loop(**keys | change))
        await desk.reload("tuner")
        await desk.cycles()
        reached = plc.get(10)
        await desk.cycles()
        dropped = (await desk.snapshot()).dropped_moves
    assert plc.get(10) < 33
    assert (plc.get(10) > reached) == goes_on
    cause = "the move to 80 is dropped: a reload has changed the loop"
    assert dropped == ({} if goes_on else {"L": cause})
