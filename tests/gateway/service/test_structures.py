"""The structures in a running gateway. The PV is 46, and the valve starts at 30."""

import pytest

from controllers import Mode
from tests.support.configs import holding, loop, written
from tests.support.devices import until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

FAST = {"period": 0.01, "controller": '{ kind = "pid", kp = 1 }'}
HEATER = loop("H", **FAST, out=holding(20), pulse="{ cycle = 60 }", mode='"manual"')
VALVE = f"out = {holding(10)}, out_limits = [0, 100]"
JUNCTIONS = {
    "selector": loop("guard", **FAST, out='"S"', setpoint=99)
    + f'[selectors]\nS = {{ kind = "low", {VALVE} }}',
    "splitter": f"[splitters.S]\noutputs = [{{ {VALVE}, from = [0, 100], to = [0, 100] }}]",
}


async def heat(desk, plc):
    await desk.cycles()
    await desk.change("H", output=100.0)
    await until(lambda: plc.get(20) == 1)


async def test_a_stop_switches_a_pulse_off(tmp_path, plc, operate):
    async with operate(written(tmp_path, plc, HEATER)) as desk:
        await heat(desk, plc)
        await desk.gateway.stop_writing()
        assert plc.get(20) == 0


@pytest.mark.parametrize(
    ("after", "bit"),
    [
        (loop(**FAST), 0),
        (loop(period=0.02), 0),
        (HEATER.replace("manual", "off"), 0),
        (HEATER.replace("kp = 1", "kp = 2"), 1),
    ],
    ids=["removed", "its scan removed", "off", "retuned"],
)
async def test_a_reload_leaves_a_pulse_on_only_if_it_goes_on(tmp_path, plc, operate, after, bit):
    async with operate(written(tmp_path, plc, HEATER)) as desk:
        await heat(desk, plc)
        written(tmp_path, plc, after)
        await desk.reload("tuner")
        await desk.cycles()
        assert plc.get(20) == bit


@pytest.mark.parametrize("before", ["plain", "junction"])
@pytest.mark.parametrize("junction", JUNCTIONS.values(), ids=JUNCTIONS)
async def test_a_reload_that_adds_or_changes_a_junction_moves_nothing(
    tmp_path, plc, operate, junction, before
):
    def cascade(plain, **inner):
        outer = loop("outer", **FAST, pv=holding(2), out='"inner"', mode='"manual"')
        if plain:
            return outer + loop("inner", **FAST, mode='"cascade"')
        return outer + loop("inner", **FAST | inner, mode='"cascade"', out='"S"') + junction

    async with operate(written(tmp_path, plc, cascade(before == "plain"))) as desk:
        await desk.cycles()
        await desk.change("outer", output=60.0)
        await until(lambda: plc.get(10) == 30 + 14)
        await desk.cycles()
        written(tmp_path, plc, cascade(False, controller='{ kind = "pid", kp = 2 }'))
        plc.requests.clear()
        await desk.reload("tuner")
        await desk.cycles(5)
        assert (desk.mode("outer"), desk.setpoint("inner")) == ((Mode.MANUAL, None), 60)
    assert {*plc.floats_written(10)} == {44}
