"""What a reload must not forget, and what it must."""

import pytest

from controllers import Mode
from tests.support.configs import holding, loop, written
from tests.support.devices import until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

PERIODS = pytest.mark.parametrize("period", [0.01, 0.02], ids=["same scan", "another scan"])


@PERIODS
async def test_a_frozen_measurement_stays_bad(tmp_path, plc, operate, period):
    pv = holding(0, more=', frozen_after = "300ms"')
    async with operate(written(tmp_path, plc, loop(pv=pv, period=0.01))) as desk:
        await until(lambda: desk.mode()[0] is Mode.FAULT)
        other = loop("M", pv=holding(2), out=holding(20), period=0.01)
        written(tmp_path, plc, loop(pv=pv, period=period), other)
        plc.requests.clear()
        await desk.reload("desk")
        await desk.cycles()
    assert plc.floats_written(10) == []


@PERIODS
async def test_a_loop_that_the_file_turns_off_lowers_its_flag(tmp_path, plc, operate, period):
    handshake = f"{{ ready = {holding(12)} }}"
    async with operate(written(tmp_path, plc, loop(handshake=handshake, period=0.01))) as desk:
        assert plc.get(12) == 1
        written(tmp_path, plc, loop(handshake=handshake, period=period, mode='"off"'))
        await desk.reload("desk")
        await desk.cycles()
        assert plc.floats_written(12)[-2:] == [1, 0]


async def test_a_saved_auto_does_not_pass_to_a_decouplers_new_valve(tmp_path, plc, operate):
    def plant(valve):
        loops = [loop(name, pv=holding(at), period=0.01, mode='"off"') for name, at in ("L0", "M2")]
        own_output = f"out = {holding(10)}\nout_limits = [0, 100]\n"
        decoupler = f"""
            [decouplers.D]
            kind = "static"
            loops = ["L", "M"]
            gain = [[1, 0.5], [0, 1]]
            outputs = [{{ out = {holding(10)}, out_limits = [0, 100] }}, {{ out = {holding(valve)}, out_limits = [0, 100] }}]
        """
        return written(tmp_path, plc, *(each.replace(own_output, "") for each in loops), decoupler)

    async with operate(plant(12)) as desk:
        for name in "LM":
            await desk.change(name, mode=Mode.AUTO)
        await until(lambda: plc.floats_written(12))
        plant(40)
        await desk.reload("desk")
        await desk.cycles()
    assert plc.floats_written(40) == []
