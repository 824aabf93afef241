import logging

import numpy as np
import pytest

from controllers import Mode
from gateway.ipc.messages import RefusalError
from tests.support.configs import holding, loop, modbus, written
from tests.support.devices import Cable, until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


def ramp(name, at, kp=1, period=0.01, **changes):
    """With an error of 4, its output rises by 1/128 a tick, which float32 holds exactly."""
    controller = f'{{ kind = "pid", kp = {kp}, ki = {1 / 128 / 4 / period} }}'
    keys = {"period": period, "out": holding(at), "out_limits": [0, 1e4], "controller": controller}
    return loop(name, **(keys | changes))


def steps(plc, at):
    """The periods by which each write has advanced; more than 1 after a skipped tick."""
    return np.diff(plc.floats_written(at)) * 128


async def test_untouched_loops_go_on_and_changed_ones_do_not_bump(tmp_path, plc, operate, caplog):
    caplog.set_level(logging.INFO, "gateway")
    before = (
        ramp("kept", 10),
        ramp("retuned", 12),
        ramp("slowed", 14),
        ramp("gone", 16, period=0.03),
    )
    async with operate(written(tmp_path, plc, *before), surroundings=None) as desk:
        plc.put(18, 70)
        after = before[0], ramp("retuned", 12, kp=20), ramp("slowed", 14, period=0.02)
        written(tmp_path, plc, *after, ramp("new", 18))
        answer = await desk.reload("tuner")
        await desk.cycles(5)
        gone = len(plc.floats_written(16))
        await desk.cycles(10)
        scans = (await desk.snapshot()).scans

    assert sorted(answer["changed"]) == [f"loops.{n}" for n in ("gone", "new", "retuned", "slowed")]
    # A restart shows as a step of 0.
    skipped = scans[0].overruns + 1
    assert 1 <= steps(plc, 10).min() <= steps(plc, 10).max() <= 1 + skipped
    assert len(plc.floats_written(10)) >= scans[0].cycles
    assert list(steps(plc, 12) - steps(plc, 10)).count(0) == len(steps(plc, 12)) - 1
    assert list(steps(plc, 12)).count(0) == 1
    assert 0 == steps(plc, 14).min() < steps(plc, 14).max() <= 1 + skipped + scans[1].overruns
    assert plc.floats_written(18)[0] == 70
    assert len(plc.floats_written(16)) == gone
    assert [scan.name for scan in scans] == ["10ms plc", "20ms plc"]
    assert "tuner changed loops.slowed.period in the file from 0.01 to 0.02" in caplog.messages
    assert caplog.messages.count("loop kept is in auto") == 1
    assert caplog.messages.count("device plc is up") == 1


async def test_settings_outlast_a_reload(tmp_path, plc, operate):
    async with operate(written(tmp_path, plc, ramp("K", 10), ramp("L", 12))) as desk:
        for name in "KL":
            await desk.change(name, mode=Mode.MANUAL, setpoint=7.0, output=64.0)
        await desk.cycles()
        written(tmp_path, plc, ramp("K", 10), ramp("L", 12, kp=2))
        plc.requests.clear()
        await desk.reload("tuner")
        await desk.cycles()
        for name in "KL":
            assert (desk.mode(name), desk.setpoint(name)) == (("manual", None), 7)
    assert {*plc.floats_written(10), *plc.floats_written(12)} == {64}


async def test_a_device_that_moves_is_reached_at_its_new_address(tmp_path, plc, operate):
    async with Cable(plc.port) as first, Cable(plc.port) as second:
        async with operate(written(tmp_path, first, ramp("L", 10))) as desk:
            written(tmp_path, second, ramp("L", 10))
            assert (await desk.reload("tuner"))["changed"] == ["devices.plc"]
            await until(lambda: second.open and not first.open)
            await desk.cycles()
            assert desk.mode() == ("auto", None)
            skipped = (await desk.snapshot()).scans[0].overruns + 1
        assert 1 <= abs(steps(plc, 10)).max() <= 1 + skipped


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[loops", "is not valid TOML"),
        ('state_dir = "elsewhere"\n' + ramp("L", 10), "state_dir can change only at a start"),
        (ramp("L", 10, kp=9, model='"exp(-s)/(s+1)"'), "loops.L.controller: .*unstable"),
    ],
    ids=["syntax", "state_dir", "unstable"],
)
async def test_a_bad_file_leaves_the_running_one(tmp_path, plc, operate, caplog, text, problem):
    async with operate(written(tmp_path, plc, ramp("L", 10)), surroundings=None) as desk:
        written(tmp_path, plc, modbus("unused", plc), text)
        with pytest.raises(RefusalError, match=problem):
            await desk.reload("tuner")
        await desk.cycles()
        snapshot = await desk.snapshot()
    assert (snapshot.generation, snapshot.reloads.last_refused) == (1, True)
    assert 1 <= steps(plc, 10).min() <= steps(plc, 10).max() <= 2 + snapshot.scans[0].overruns
    assert "the running configuration stays" in caplog.text
