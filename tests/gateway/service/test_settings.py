"""Which wins at a start: the file, or what an operator set."""

import math

import pytest

from controllers import Mode
from gateway.ipc.messages import RefusalError
from gateway.storage.settings import Setting
from tests.support.configs import holding, loop, written
from tests.support.devices import until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")

P = '{ kind = "pid", kp = 1 }'
GAINS = {"kind": "pid", "kp": 3.0}


def quick(name="L", **changes):
    return loop(name, **({"period": 0.01, "controller": P} | changes))


@pytest.mark.parametrize(
    ("edit", "kept"),
    [
        ({}, {"mode", "setpoint", "controller"}),
        ({"out_rate": 5}, {"mode", "setpoint", "controller"}),
        ({"setpoint": 40}, {"mode", "controller"}),
        ({"setpoint_limits": [0, 55]}, {"mode", "controller"}),
        ({"mode": '"off"'}, {"setpoint", "controller"}),
        ({"out": holding(12)}, {"setpoint", "controller"}),
        ({"controller": '{ kind = "pid", kp = 2 }'}, {"mode", "setpoint"}),
        ({"period": 0.02}, {"mode", "setpoint"}),
    ],
    ids=lambda value: "+".join(sorted(value)),
)
async def test_a_setting_counts_until_the_file_changes_it(
    tmp_path, plc, operate, caplog, edit, kept
):
    async with operate(written(tmp_path, plc, quick(mode='"manual"'))) as desk:
        await desk.change(mode=Mode.AUTO, setpoint=60.0, controller=GAINS)
        saved = desk.settings

    path = written(tmp_path, plc, quick(**({"mode": '"manual"'} | edit)))
    async with operate(path, saved) as desk:
        assert {field for _, field in desk.settings} == kept
        assert (desk.mode()[0] == "auto") == ("mode" in kept)
        assert (desk.setpoint() == 60) == ("setpoint" in kept)
    assert caplog.text.count("is dropped") == 3 - len(kept)


@pytest.mark.parametrize(
    ("in_file", "saved_gain", "kept"),
    [("kp = 1", "kc", True), ("kp = 1", "pb", False), ("pb = 80", "kc", False)],
)
async def test_a_band_counts_until_its_ranges_change(
    tmp_path, plc, operate, in_file, saved_gain, kept
):
    def file(top):
        pv = holding(0, more=f", range = [0, {top}]")
        return written(tmp_path, plc, quick(pv=pv, controller=f'{{ kind = "pid", {in_file} }}'))

    async with operate(file(100)) as desk:
        await desk.change(controller={"kind": "pid", saved_gain: 20.0, "ti": 60.0})
        saved = desk.settings
    async with operate(file(100), saved) as desk:
        assert desk.settings == saved
    async with operate(file(200), saved) as desk:
        assert bool(desk.settings) == kept


async def test_a_reload_of_the_range_alone_rescales_a_band(tmp_path, plc, operate):
    def file(top):
        pv = holding(0, more=f", range = [0, {top}]")
        tag = f"tags.PV = {pv}\n"
        return written(tmp_path, plc, tag, quick(pv='"PV"', controller='{ kind = "pid", pb = 25 }'))

    async with operate(file(100)) as desk:
        file(200)
        await desk.reload("desk")
        await desk.cycles()
        assert set(plc.floats_written(10)) == {30}
        plc.put(0, 45)
        assert await until(lambda: plc.get(10) - 30) == 2


async def test_a_gateway_runs_the_band_that_its_group_shares(tmp_path, plc, operate):
    path = written(tmp_path, plc, quick(pv=holding(0, more=", range = [0, 200]")))
    async with operate(path) as desk:
        await desk.change(controller={"kind": "pid", "pb": 10.0})
        shared = desk.settings
    async with operate(path) as desk:
        desk.gateway.operations.adopt("L", shared, "its peer")
        await desk.cycles()
        assert set(plc.floats_written(10)) == {30}
        plc.put(0, 45)
        assert await until(lambda: plc.get(10) - 30) == 5


async def test_saved_gains_are_the_ones_that_run(tmp_path, plc, operate):
    path = written(tmp_path, plc, quick())
    async with operate(path) as desk:
        await desk.change(controller=GAINS)
        await desk.cycles()
        assert set(plc.floats_written(10)) == {30}
        saved = desk.settings
    async with operate(path, saved):
        plc.put(0, 45)
        assert await until(lambda: plc.get(10) - 30) == 3


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("mode", "fault"),
        ("mode", [1]),
        ("setpoint", "x"),
        ("setpoint", math.nan),
        ("controller", 7),
    ],
)
async def test_a_garbled_setting_is_dropped(tmp_path, plc, operate, caplog, field, value):
    path = written(tmp_path, plc, quick())
    async with operate(path) as desk:
        await desk.change(mode=Mode.MANUAL, setpoint=50.0, controller=GAINS)
        garbled = {("L", field): Setting(value, desk.settings["L", field].basis)}
    async with operate(path, garbled | {("gone", "mode"): Setting("auto", "")}) as desk:
        if field == "mode":  # it may have been manual
            assert "waits for an operator, as its saved state was damaged" in desk.mode()[1]
        else:
            assert (desk.settings, desk.mode(), desk.setpoint()) == ({}, ("auto", None), 50)
    assert caplog.text.count("is dropped") == 2


async def test_a_restart_does_not_release_a_loop_that_waits(tmp_path, plc, operate):
    path = written(tmp_path, plc, quick(resume='"operator"'))
    plc.put(0, math.nan)
    async with operate(path) as desk:
        saved = desk.settings
    plc.put(0, 46)
    async with operate(path, saved) as desk:
        await desk.cycles()
        assert "waits for an operator" in desk.mode()[1]
        assert plc.floats_written(10) == []
        await desk.change(mode=Mode.AUTO)
        await until(lambda: plc.floats_written(10))
        assert ("L", "waiting") not in desk.settings


async def test_a_loop_taken_out_of_cascade_keeps_its_last_setpoint(tmp_path, plc, operate):
    outer = quick("outer", pv=holding(2), out='"L"', setpoint=0)
    path = written(tmp_path, plc, outer, quick(mode='"cascade"', setpoint=20))
    async with operate(path) as desk:
        await desk.cycles()
        await desk.change(mode=Mode.AUTO)
        saved, left_at = desk.settings, desk.setpoint()
    async with operate(path, saved) as desk:
        assert desk.setpoint() == left_at != 20


async def test_a_change_is_all_or_nothing_and_never_late(tmp_path, plc, operate):
    async with operate(written(tmp_path, plc, quick())) as desk:
        with pytest.raises(RefusalError, match="outside the limits"):
            await desk.change(mode=Mode.MANUAL, setpoint=60.0, output=101.0, controller=GAINS)
        with pytest.raises(RefusalError, match="took too long"):
            await desk.change(mode=Mode.MANUAL, output=80.0, expires=0.0)
        plc.put(10, math.nan)
        plc.after_write = lambda: plc.put(10, math.nan)
        await until(lambda: desk.mode()[1])
        with pytest.raises(RefusalError, match="cannot move its output: read-back"):
            await desk.change(mode=Mode.MANUAL, output=80.0)
        assert (desk.settings, desk.setpoint()) == ({}, 50)
    assert set(plc.floats_written(10)) == {30}
