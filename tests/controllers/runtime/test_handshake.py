"""The bank's side of the handshake, waiting for an operator, standby, and taking over."""

import math

import numpy as np
import pytest

from controllers import Bank, Fopid, Handshake, Mode, Output
from tests.support.banks import LAWS, PERCENT, Bench, loop

PI = Fopid(kp=2, ki=0.5)
SIGNALS = Handshake("granted", "ready", "beat", "high", "low")


def shaking(signals=SIGNALS, law=PI, **changes):
    output = Output("L.out", PERCENT, handshake=signals, **changes)
    start = {"L.pv": 46.0, "L.out": 30.0, "granted": 0.0, "high": 0.0, "low": 0.0}
    return Bench([loop(law, out=output)], start)


def test_until_granted_it_tracks_and_offers_itself():
    bench = shaking()
    assert [bench.step() for _ in range(3)] == [
        {"ready": 1},
        {"ready": 1, "beat": 1},
        {"ready": 1, "beat": 2},
    ]
    assert bench.state() == (Mode.TRACKING, "the DCS has not granted control of L.out")


@pytest.mark.parametrize("law", [law for law, _, _ in LAWS.values()], ids=LAWS)
def test_a_grant_continues_from_where_the_dcs_has_the_valve(law):
    bench = shaking(law=law)
    bench.run(5, {"granted": 1})
    bench.run(50, {"granted": 0, "L.out": 71.0})
    assert bench.step({"granted": 1})["L.out"] == pytest.approx(71)
    assert bench.state() == (Mode.AUTO, None)


@pytest.mark.parametrize("signal", ["L.pv", "L.out", "granted", "high"])
def test_a_bad_input_lowers_the_flag_and_stops_the_heartbeat(signal):
    bench = shaking()
    assert bench.run(3, {"granted": 1})["beat"] == 2
    good = bench.signals[signal]
    assert bench.run(3, {signal: math.nan}) == {"ready": 0}
    assert "beat" not in bench.step({signal: good})
    assert bench.step()["beat"] == 3


def test_the_heartbeat_stops_after_a_failed_write():
    bench = shaking()
    bench.run(3, {"granted": 1})
    bench.step(refuse=["L.out"])
    writes = bench.step(refuse=["L.out"])
    assert (writes["ready"], "beat" in writes) == (0, False)


def test_on_fault_is_not_written_without_a_grant():
    assert shaking(on_fault=5.0).run(3, {"L.pv": math.nan}) == {"ready": 0}


def test_a_loop_that_is_switched_off_takes_its_flag_back_once():
    bench = shaking()
    bench.run(3, {"granted": 1})
    bench.bank.set_mode("L", Mode.OFF)
    assert [bench.step(), bench.step()] == [{"ready": 0}, {}]


@pytest.mark.parametrize(("is_same", "writes"), [(True, {"ready": 0}), (False, {})])
def test_a_new_bank_that_is_off_lowers_the_flag_that_the_old_one_raised(is_same, writes):
    old, new = shaking(), shaking()
    old.run(2)
    new.bank.set_mode("L", Mode.OFF)
    new.bank.answer_for_flags(old.bank, lambda _: is_same)
    assert new.step() == writes


def test_the_farewell_lowers_the_flag_and_moves_nothing():
    bench = shaking()
    bench.run(3, {"granted": 1})
    assert bench.bank.outputs == ("L.out", "ready", "beat")
    np.testing.assert_array_equal(bench.bank.farewell(), [np.nan, 0, np.nan])


def test_a_one_bit_heartbeat_toggles():
    bench = shaking(Handshake(heartbeat="beat", toggles=True))
    assert [bench.step().get("beat") for _ in range(5)] == [None, 1, 0, 1, 0]


@pytest.mark.slow
def test_the_count_wraps_inside_16_bits():
    bench = shaking(Handshake(heartbeat="beat"))
    assert bench.run(32768)["beat"] == 32767
    assert bench.step()["beat"] == 1


@pytest.mark.parametrize(("flag", "other", "pv"), [("high", "low", 46.0), ("low", "high", 54.0)])
def test_a_limit_flag_stops_the_integral_in_its_direction_only(flag, other, pv):
    bench = shaking()
    assert bench.run(100, {"granted": 1, flag: 1, "L.pv": pv})["L.out"] == pytest.approx(30)
    moved = bench.run(10, {flag: 0, other: 1})["L.out"] - 30
    assert moved == pytest.approx(0.5 * (50 - pv) * 1.0, rel=0.06)  # ki·e·t, less half a step


def test_a_loop_can_wait_for_an_operator_after_a_fault():
    bench = Bench([loop(PI, waits_for_operator=True)], {"L.pv": 46.0, "L.out": 30.0})
    bench.run(2, {"L.pv": math.nan})
    assert bench.run(5, {"L.pv": 46.0}) == {}
    assert "waits for an operator" in bench.state()[1]
    bench.bank.set_mode("L", Mode.AUTO)
    assert bench.step() == {"L.out": 30}


def test_on_standby_nothing_is_written_and_the_return_has_no_bump():
    bench = shaking(on_fault=5.0)
    bench.run(3, {"granted": 1})
    bench.bank.stand_by(True)
    assert bench.step({"L.pv": math.nan}) == {}
    assert bench.run(3, {"L.pv": 40.0, "L.out": 62.0}) == {}
    assert bench.state() == (Mode.TRACKING, "this gateway is on standby")
    bench.bank.stand_by(False)
    assert bench.step() == {"L.out": pytest.approx(62), "ready": 1}


@pytest.mark.parametrize("law", [law for law, _, _ in LAWS.values()], ids=LAWS)
def test_a_cascade_goes_on_in_a_new_bank_as_if_nothing_had_happened(law):
    kept = [
        loop(PI, "outer", out=Output("L", PERCENT), period=0.3),
        loop(law, mode=Mode.CASCADE, out=Output("L.out", PERCENT, handshake=SIGNALS)),
    ]
    start = {"outer.pv": 49.0, "L.pv": 46.0, "L.out": 30.0, "new.pv": 1.0, "new.out": 2.0}
    start |= {"granted": 1.0, "high": 0.0, "low": 0.0}
    undisturbed, reloaded = Bench(kept, start), Bench(kept, start)
    for tick, pv in enumerate(46 + np.random.default_rng(1).normal(size=40)):
        if tick == 20:
            bank = Bank([loop(LAWS["FOPID 1.3"][0], "new"), *kept])
            bank.take_over(reloaded.bank, ["outer", "L"])
            reloaded.bank = bank
        expected, writes = undisturbed.step({"L.pv": pv}), reloaded.step({"L.pv": pv})
        writes.pop("new.out", None)
        assert writes == pytest.approx(expected, rel=1e-12)
