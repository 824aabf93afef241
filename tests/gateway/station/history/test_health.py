import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from controllers import Action, Fopid, Limits, Loop, Output
from gateway.ipc.snapshot import MODES
from gateway.station.history.health import assess
from gateway.station.history.samples import History, recorded_modes
from tests.support.configs import loop, written
from tests.support.devices import until
from tests.support.histories import backdate, history_of

LOOP = Loop("L", 0.1, Fopid(kp=1), Action.REVERSE, "pv", Output("out", Limits(0, 100)))
TIMES = 0.01 + np.arange(12_000) / 10
NOISE = np.random.default_rng(1).normal(0, 0.1, len(TIMES))


def health_of(error):
    """The rings hold 1 min, 10 min and all 20 min."""
    history = history_of(TIMES, 50 + error + NOISE, most_bytes=3 * 600 * 21)
    return assess(history.records("L"), LOOP, None)


@pytest.mark.parametrize("period", [1.05, 100])
def test_an_oscillation_is_found_at_its_own_time_scale(period):
    assert health_of(np.sin(2 * np.pi * TIMES / period)).period == pytest.approx(period, rel=0.03)


def test_an_oscillation_that_is_over_is_not_found_again_in_a_longer_record():
    health = health_of(np.sin(2 * np.pi * TIMES / 5) * (TIMES < 1130))
    assert health.oscillating is False
    assert health.harris > 0.9  # white noise cannot be predicted


def test_a_cycling_setpoint_is_not_held_against_the_loop_and_one_step_is_no_excuse():
    def oscillating(setpoint, error):
        history = history_of(TIMES[:1000], setpoint - error + NOISE[:1000], setpoint)
        return assess(history.records("L"), LOOP, None).oscillating

    wave = np.sin(2 * np.pi * TIMES[:1000] / 8)
    assert oscillating(50 + 5 * wave, wave) is None
    assert oscillating(50 + 0.2 * wave, wave) is True
    assert oscillating(50 + 20 * (TIMES[:1000] > 40), wave) is True


def test_a_loop_is_not_judged_by_what_happens_while_it_is_not_selected():
    (history := History()).arrange(["L"])
    times, selected = TIMES[:1000], np.arange(1000) < 400
    pv = 50 + NOISE[:1000] + np.where(selected, 0, 5 * np.sin(times) - 20)
    modes = recorded_modes(np.full(1000, MODES.index("auto")), selected)
    for now, value, mode in zip(times, pv, modes, strict=True):
        history.add(now, np.array([[value], [50], [30], [mode]]))
    health = assess(history.records("L"), LOOP, None)
    assert (health.oscillating, health.harris > 0.9) == (False, True)
    assert health.time_in_mode == pytest.approx({"auto": 40, "not selected": 59.9})


def test_a_swing_inside_the_gap_is_no_oscillation():
    records = history_of(TIMES[:1000], 50 + 2 * np.sin(TIMES[:1000]) + NOISE[:1000]).records("L")
    wide, narrow = (assess(records, replace(LOOP, gap=gap), None) for gap in (3, 1))
    assert (wide.oscillating, narrow.oscillating, wide.harris) == (False, True, None)


def test_the_ripple_of_a_pulse_output_is_no_oscillation_and_hides_none():
    def period(pv):
        return assess(history_of(TIMES[:6000], pv[:6000]).records("L"), LOOP, None, cycle=2).period

    rippling = 50 + NOISE + np.sin(np.pi * TIMES)
    assert period(rippling) is None
    assert period(rippling + 0.5 * np.sin(2 * np.pi * TIMES / 30)) == pytest.approx(30, rel=0.03)


def test_too_little_history_is_undetermined():
    health = assess(history_of(TIMES[:50], 50 + NOISE[:50]).records("L"), LOOP, None)
    assert (health.oscillating, health.harris, health.stiction) == (None, None, "undetermined")


async def test_the_station_keeps_assessing_with_the_dead_time_of_the_model(serve, tmp_path, plc):
    path = written(tmp_path, plc, loop(period=0.1, model='"exp(-0.3*s)/(5*s+1)"'))
    async with serve(path) as served:
        assert (await served.json("loops/L"))["health"]["oscillating"] is None
        assert np.isnan((await served.values())["loop_oscillation_period_seconds"])
        wave = np.sin(2 * np.pi * TIMES[:1000] / 8)
        backdate(served.station, TIMES[:1000], 50 + 10 * wave, out=30 - wave)
        await until(lambda: served.station.assessor.of("L").oscillating)

        health = (await served.json("loops/L"))["health"]
        assert (health["dead_time"], health["dead_time_source"]) == (0.3, "given")
        assert (await served.json("loops"))["loops"][0]["oscillating"] is True
        values = await served.values(loop="L")
        assert values["loop_oscillation_period_seconds"] == pytest.approx(8, rel=0.03)
        assert values["loop_harris_index"] < 0.3


async def test_an_outer_loop_has_no_valve_that_could_stick(serve, tmp_path, plc):
    outer, inner = loop("outer", period=0.1, out='"L"'), loop(period=0.1, mode='"cascade"')
    async with serve(written(tmp_path, plc, outer, inner.replace("setpoint = 50", ""))) as served:
        await until(lambda: "not to a valve" in served.station.assessor.of("outer").stiction_reason)
        detail = await served.json("loops/L")
        assert "not to a valve" not in detail["health"]["stiction_reason"]
        assert detail["wiring"]["outer"] == "outer"


def test_the_station_loads_no_heavy_library():
    code = "import sys, gateway.station.__main__; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "controllers.health.assess" in loaded.split()
    assert not {"scipy", "matplotlib", "asyncua"} & set(loaded.split())
