import time

import numpy as np
import pytest

from tests.support.configs import loop, written

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


async def test_a_step_of_the_wall_clock_has_no_effect_on_control(
    tmp_path, plc, operate, monkeypatch
):
    real = time.time
    # With an error of 4, the output rises by 1/32 a tick.
    controller = '{ kind = "pid", kp = 1, ki = 0.390625 }'
    async with operate(written(tmp_path, plc, loop(period=0.02, controller=controller))) as desk:
        for step in 86400, -86400:
            monkeypatch.setattr(time, "time", lambda step=step: real() + step)
            await desk.cycles(5)
        (scan,) = (await desk.snapshot()).scans
    assert set(np.diff(plc.floats_written(10))) == {1 / 32}
    assert scan.cycles + scan.overruns < 86400
