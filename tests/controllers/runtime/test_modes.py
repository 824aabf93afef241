import math

import numpy as np
import pytest

from controllers import Bank, Feedforward, Fopid, Limits, Mode, Output, Schedule
from tests.support.banks import PERCENT, PERIOD, Bench, loop

PI = Fopid(2, 0.5)
SIGNALS = {"L.pv": 46, "L.out": 40, "O.pv": 45, "sp": 50, "ff": 1, "load": 1, "position": 33}


def bench_of(*loops):
    return Bench(loops, SIGNALS)


def test_off_writes_nothing_whatever_happens():
    bench = bench_of(loop(PI, mode=Mode.OFF, out=Output("L.out", PERCENT, on_fault=0)))
    assert bench.step() == bench.step({"L.pv": np.nan}) == {}
    assert bench.state() == (Mode.OFF, None)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -3.4e38])
@pytest.mark.parametrize(
    ("signal", "role"),
    [
        ("L.pv", "pv"),
        ("sp", "setpoint"),
        ("ff", "feedforward"),
        ("load", "schedule"),
        ("position", "read-back"),
    ],
)
def test_any_bad_input_holds_the_output_and_is_named(signal, role, bad):
    full = loop(
        PI,
        setpoint="sp",
        feedforward=Feedforward("ff"),
        schedule=Schedule("load", [0, 1], gain=[2, 1]),
        out=Output("L.out", PERCENT, readback="position"),
    )
    bench = bench_of(full)
    assert bench.step() == {"L.out": 33}

    assert bench.step({signal: bad}) == {}
    assert bench.state() == (Mode.FAULT, f"{role} {signal} is bad")
    assert bench.step(SIGNALS) == {"L.out": 33}
    assert bench.step()["L.out"] == pytest.approx(33 + 0.5 * 4 * PERIOD)
    assert bench.state() == (Mode.AUTO, None)


def test_on_fault_is_approached_at_the_rate_limit():
    bench = bench_of(loop(PI, out=Output("L.out", Limits(0, 100, rate=100), on_fault=15)))
    bench.step()
    assert [bench.step({"L.pv": np.nan})["L.out"] for _ in range(4)] == [30, 20, 15, 15]
    assert bench.step({"L.pv": 10}) == {"L.out": 15}


def test_on_fault_needs_to_know_where_the_actuator_is():
    bench = bench_of(loop(PI, out=Output("L.out", PERCENT, readback="position", on_fault=15)))
    assert bench.run(2, {"position": np.nan}) == {}
    bench.step({"position": 33})
    assert bench.step({"position": np.nan}) == {"L.out": 15}


def test_manual_needs_no_pv_and_obeys_the_rate_limit():
    out = Output("L.out", Limits(0, 100, rate=50), on_fault=0)
    bench = bench_of(loop(PI, mode=Mode.MANUAL, out=out))
    assert bench.step({"L.pv": np.nan}) == {"L.out": 40}
    bench.bank.set_output("L", 52)
    assert [bench.step()["L.out"] for _ in range(4)] == [45, 50, 52, 52]
    assert bench.state() == (Mode.MANUAL, None)
    assert bench.step({"L.out": np.nan}) == {}


@pytest.mark.parametrize("fault", [{"refuse": ["L.out"]}, {"changes": {"L.out": np.nan}}])
def test_a_manual_move_that_could_not_be_written_is_not_sent_later(fault):
    bench = bench_of(loop(PI, mode=Mode.MANUAL))
    bench.step()
    bench.bank.set_output("L", 90)
    bench.step(**fault)
    assert bench.run(3, {"L.out": 40}) == {"L.out": 40}


def test_a_readback_outside_the_limits_is_left_alone_in_manual_and_limited_in_auto():
    bench = bench_of(loop(PI, mode=Mode.MANUAL, out=Output("L.out", Limits(0, 30))))
    assert bench.step() == {}
    bench.bank.set_mode("L", Mode.AUTO)
    assert bench.step() == {"L.out": 30}


def test_a_refused_write_is_a_fault_that_does_not_wind_up():
    bench = bench_of(loop(PI))
    bench.step()
    assert bench.run(500, refuse=["L.out"]) == {"L.out": 40}
    assert bench.state() == (Mode.FAULT, "the write to L.out failed")
    assert bench.run(2)["L.out"] == pytest.approx(40 + 0.5 * 4 * PERIOD)
    assert bench.state() == (Mode.AUTO, None)


def test_a_loop_tracks_while_its_writes_are_ignored():
    bench = bench_of(loop(PI, out=Output("L.out", PERCENT, echo_tolerance=2, echo_delay=0.5)))
    bench.run(20, ignore=["L.out"])
    for _ in range(200):
        assert 40 <= bench.step(ignore=["L.out"])["L.out"] <= 42.3
        assert bench.state() == (Mode.TRACKING, "L.out does not read back what is written to it")

    assert bench.step({"L.out": 70}, ignore=["L.out"]) == {"L.out": 70}
    assert bench.run(8)["L.out"] == pytest.approx(70 + 8 * 0.5 * 4 * PERIOD)
    assert bench.state() == (Mode.AUTO, None)


def cascade(**outer):
    inner = loop(Fopid(1), mode=Mode.CASCADE, setpoint=None)
    return bench_of(loop(PI, "O", **({"out": Output("L")} | outer)), inner)


def test_an_outer_loop_reaches_the_valve_in_the_same_tick():
    bench = cascade()
    bench.step()
    assert bench.step({"O.pv": 44})["L.out"] == pytest.approx(40 + 2 * 1 + 0.5 * 5.5 * PERIOD)


@pytest.mark.parametrize("mode", [Mode.OFF, Mode.MANUAL, Mode.AUTO])
def test_an_outer_loop_tracks_while_its_inner_loop_is_not_listening(mode):
    bench = cascade()
    position = bench.run(5)["L.out"]
    bench.bank.set_mode("L", mode)
    bench.run(100)
    assert bench.state("O") == (Mode.TRACKING, "L is not in cascade")
    bench.bank.set_mode("L", Mode.CASCADE)
    assert bench.step()["L.out"] == pytest.approx(position)
    assert (bench.state("O"), bench.state()) == ((Mode.AUTO, None), (Mode.CASCADE, None))


def test_an_inner_loop_keeps_control_when_its_outer_loop_stops():
    bench = cascade()
    position = bench.run(5)["L.out"]
    assert bench.run(5, {"O.pv": np.nan, "L.pv": 45})["L.out"] == pytest.approx(position + 1)
    assert bench.state() == (Mode.CASCADE, None)
    bench.bank.set_mode("O", Mode.OFF)
    assert bench.run(5)["L.out"] == pytest.approx(position + 1)
    assert bench.state() == (Mode.AUTO, "O is off, so the setpoint is held")


def test_an_outer_loop_falls_back_to_a_safe_setpoint():
    bench = cascade(out=Output("L", on_fault=30))
    bench.step()
    assert bench.step({"O.pv": np.nan}) == {"L.out": 40 + 30 - 46}


def test_a_slow_outer_loop_steps_once_a_period_even_if_its_tick_is_skipped():
    bank = cascade(period=4 * PERIOD).bank
    values = [SIGNALS[name] for name in bank.inputs]
    outputs = [bank.step(values, tick)[0] for tick in (0, 1, 3, 5, 6, 7, 8)]
    assert outputs == pytest.approx([40, 40, 40, 41, 41, 41, 42])


def test_the_setpoint_ramps_from_the_pv_and_stops_at_its_limit():
    bench = bench_of(loop(Fopid(1), setpoint="sp", setpoint_limits=Limits(0, 49.5, rate=10)))
    assert [bench.step()["L.out"] for _ in range(5)] == [40, 41, 42, 42.5, 42.5]


@pytest.mark.parametrize(("lead", "lag"), [(0, 0), (0, 2), (6, 2)])
def test_feedforward_adds_its_lead_lag_response(lead, lag):
    bench = bench_of(loop(Fopid(0), feedforward=Feedforward("ff", -3, lead, lag)))
    bench.step()
    for tick in range(60):
        shape = 1 + (lead / lag - 1) * math.exp(-(tick + 0.5) * PERIOD / lag) if lag else 1
        assert bench.step({"ff": 2})["L.out"] == pytest.approx(40 - 3 * shape, abs=0.01)


@pytest.mark.parametrize(("load", "kp"), [(-5, 1), (0, 1), (5, 2), (10, 3), (40, 1.5), (99, 1)])
def test_gains_are_interpolated_and_held_past_the_ends(load, kp):
    scheduled = loop(Fopid(9), schedule=Schedule("load", [0, 10, 50], kp=[1, 3, 1]))
    bench = Bench([scheduled, loop(PI, "O")], SIGNALS | {"load": load, "O.out": 0})
    bench.step()
    assert bench.step({"L.pv": 45})["L.out"] == pytest.approx(40 + kp)


def test_a_law_without_integral_glides_to_its_bias():
    bench = bench_of(loop(Fopid(2), bias=50, balance_time=3))
    assert bench.step() == {"L.out": 40}
    assert bench.run(30)["L.out"] == pytest.approx(58 - 18 / math.e)


def test_an_overflow_writes_nothing_and_is_reported():
    bench = bench_of(loop(Fopid(1e300), setpoint=46.0))
    bench.step()
    assert bench.step({"L.pv": 1e20}) == {}
    bench.step({"L.pv": 46})
    assert bench.state() == (Mode.FAULT, "the output for L.out overflowed; check the gains")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (lambda bank: bank.set_mode("L", Mode.FAULT), "no target mode"),
        (lambda bank: bank.set_mode("L", Mode.CASCADE), "no loop drives"),
        (lambda bank: bank.set_output("L", 5), "not in manual"),
        (lambda bank: bank.set_setpoint("L", 101), "outside the limits"),
        (lambda bank: bank.set_setpoint("L", np.nan), "outside the limits"),
        (lambda _: Bank([loop(PI), loop(PI, "O", out=Output("L.out"))]), "same output"),
        (lambda _: Bank([loop(PI, out=Output("L"))]), "circle"),
        (lambda _: Bank([loop(PI), loop(PI, "O", period=0.25)]), "no whole multiple"),
    ],
)
def test_impossible_commands_are_refused(command, cause):
    with pytest.raises(ValueError, match=cause):
        command(Bank([loop(PI, setpoint_limits=PERCENT)]))
