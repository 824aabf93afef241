"""A law keeps its state unless its actuator moved, and goes by the time that really passed."""

import math

import numpy as np
import pytest

from controllers import (
    Bank,
    Decoupler,
    Feedforward,
    Fopid,
    Handshake,
    Limits,
    Mode,
    Output,
    static_decoupling,
)
from tests.support.banks import LAWS, PERCENT, PERIOD, Bench, loop

PI = Fopid(2, 0.5)
every_law = pytest.mark.parametrize("law", [law for law, _, _ in LAWS.values()], ids=LAWS)
START = {"L.pv": 49.0, "L.out": 40.0, "load": 1.0}


def pair_of(law, **changes):
    """The same loop twice, some way into a transient."""
    benches = [Bench([loop(law, **changes)], START) for _ in range(2)]
    for bench in benches:
        bench.step()
        bench.run(5, {"L.pv": 48.9})
    return benches


@every_law
def test_a_resync_changes_nothing_while_the_actuator_is_where_it_was_left(law):
    disturbed, twin = pair_of(law)
    for pv in 48.9 + np.random.default_rng(1).normal(0, 0.02, 30):
        disturbed.bank.resync()
        assert disturbed.step({"L.pv": pv}) == twin.step({"L.pv": pv})


@every_law
def test_after_a_resync_a_moved_actuator_is_followed(law):
    bench, _ = pair_of(law)
    bench.bank.resync()
    assert bench.step({"L.out": 12.0}) == {"L.out": 12}


@every_law
@pytest.mark.parametrize("skipped", [1, 6, 99])
def test_skipped_ticks_count_as_if_the_inputs_had_stood(law, skipped):
    shaped = {"feedforward": Feedforward("load", 2, 3, 1), "out": Output("L.out")}
    slow, twin = pair_of(law, **shaped)
    for bench in slow, twin:
        bench.step({"load": 2.0})
    values = [slow.signals[name] for name in slow.bank.inputs]
    (written,) = slow.bank.step(values, tick=7 + skipped)
    assert written == pytest.approx(twin.run(1 + skipped)["L.out"], rel=1e-9)


def test_a_slow_cycle_gets_the_rate_limit_and_the_ramp_of_its_real_length():
    bank = Bank([loop(Fopid(50), out=Output("L.out", Limits(0, 100, rate=10)))])
    bank.step([50, 40])
    assert bank.step([0, 40], tick=8) == pytest.approx([40 + 10 * 8 * PERIOD])
    bank = Bank([loop(Fopid(1), setpoint=90.0, setpoint_limits=Limits(0, 100, rate=10))])
    bank.step([50, 40])
    assert bank.step([50, 40], tick=8) == pytest.approx([40 + 10 * 8 * PERIOD])


def test_the_time_of_a_pause_is_not_integrated():
    bank = Bank([loop(PI)])
    bank.step([46, 40])
    bank.interrupt()
    assert bank.step([46, 40], tick=600) == [40]
    assert bank.step([46, 40]) == pytest.approx([40 + 0.5 * 4 * PERIOD])


@pytest.mark.parametrize("bad", ["L.pv", "L.out"])
@pytest.mark.parametrize("order", [0.7, 1.3])
def test_a_fractional_memory_outlasts_an_outage(order, bad):
    disturbed, twin = pair_of(Fopid(2, 0.5, lambda_=order))
    good = disturbed.signals[bad]
    disturbed.run(40, {bad: math.nan})
    assert disturbed.step({bad: good}) == {"L.out": twin.signals["L.out"]}
    assert disturbed.run(30) == pytest.approx(twin.run(30))


def test_the_proportional_action_that_was_missed_comes_evenly():
    bench = Bench([loop(Fopid(2))], START)
    bench.step()
    bench.run(4, {"L.pv": math.nan})
    writes = [bench.step({"L.pv": 45})["L.out"] for _ in range(7)]
    assert writes == pytest.approx([40, 42, 44, 46, 48, 48, 48])


def test_a_loop_whose_pv_fails_every_other_tick_still_integrates():
    bench = Bench([loop(PI)], START)
    for _ in range(22):
        bench.step({"L.pv": 49.0})
        bench.step({"L.pv": math.nan})
    assert bench.signals["L.out"] == pytest.approx(40 + 20 * 0.5 * PERIOD)


def test_a_write_that_timed_out_and_arrived_is_no_move_by_others():
    disturbed, twin = pair_of(Fopid(20, 0.5, lambda_=0.7))
    sent = twin.step({"L.pv": 48.0})
    disturbed.step({"L.pv": 48.0}, refuse=["L.out"])
    assert disturbed.step(sent) == sent
    behind = [twin.run(20)["L.out"] - disturbed.run(20)["L.out"] for _ in range(2)]
    one_step = 0.5 * 2 * PERIOD**0.7 / math.gamma(1.7)
    assert 0 <= behind[0] < one_step
    assert behind[1] == pytest.approx(behind[0])  # a restart would lose the memory's drift


@pytest.mark.parametrize("readback", [None, "position"])
@pytest.mark.parametrize("event", ["resync", "retune", "auto and back", "bad read-back"])
def test_a_readback_that_reads_low_never_walks_the_valve(readback, event):
    shown = readback or "L.out"
    out = Output("L.out", PERCENT, readback, echo_tolerance=math.inf if readback else 2)
    bench = Bench([loop(Fopid(2), mode=Mode.MANUAL, out=out)], START | {shown: 48.5})
    bench.step()
    bench.bank.set_output("L", 50)
    bench.step()
    for _ in range(3):
        assert bench.step({shown: 48.5}) == {"L.out": 50}
        if event == "resync":
            bench.bank.resync()
        elif event == "retune":
            bench.bank.retune("L", Fopid(3))
        elif event == "auto and back":
            bench.bank.set_mode("L", Mode.AUTO)
            assert bench.step({shown: 48.5}) == {"L.out": 50}
            bench.bank.set_mode("L", Mode.MANUAL)
        else:
            bench.step({shown: math.nan})


def test_a_valve_still_on_its_way_to_an_earlier_output_was_not_moved_by_others():
    out = Output("L.out", PERCENT, readback="position")
    bench = Bench([loop(Fopid(10), out=out)], {"L.pv": 50.0, "position": 40.0})
    ticks = (50, 40), (47, 40), (50, 45), (50, 60)
    for pv, position in ticks:
        bench.bank.resync()
        writes = bench.step({"L.pv": pv, "position": position})
    assert writes == {"L.out": 40}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("kp", "error", "expected"), [(55, 3, 50), (55, 0.5, 27.5), (12, 3, 36)])
def test_a_retune_at_a_limit_keeps_the_output_at_zero_error(sign, kp, error, expected):
    bench = Bench([loop(Fopid(50))], {"L.pv": 50.0, "L.out": 50.0})
    bench.step()
    bench.step({"L.pv": 50 - sign * 5})
    bench.bank.retune("L", Fopid(kp))
    assert bench.step() == {"L.out": 50 + sign * 50}
    assert bench.step({"L.pv": 50 - sign * error}) == pytest.approx({"L.out": 50 + sign * expected})


def test_a_start_at_a_limit_stays_there_while_the_error_alone_explains_it():
    bench = Bench([loop(Fopid(50, 0.1))], {"L.pv": 45.0, "L.out": 100.0})
    assert [bench.step({"L.pv": pv})["L.out"] for pv in (45, 47, 49)] == pytest.approx(
        [100, 100, 50], abs=0.05
    )


@pytest.mark.parametrize(
    ("limits", "readback", "believed"),
    [
        ((0, 100), 1.1e9, False),
        ((0, 100), 255, False),
        ((0, 100), -32768, False),
        ((0, 100), 104, True),
        ((45, 55), 0, True),
        ((0, 30), 100, True),
        ((500, 540), 400, True),
    ],
)
def test_a_readback_far_outside_the_limits_is_bad(limits, readback, believed):
    bench = Bench([loop(PI, out=Output("L.out", Limits(*limits)))], START | {"L.out": readback})
    assert bool(bench.step()) == believed
    assert bench.state() == (
        (Mode.AUTO, None) if believed else (Mode.FAULT, "read-back L.out is bad")
    )


def test_a_move_that_is_cut_short_is_reported_with_its_cause():
    out = Output("L.out", Limits(0, 100, rate=10))
    bench = Bench([loop(PI, mode=Mode.MANUAL, out=out)], START)
    bench.step()
    bench.bank.set_output("L", 42)
    bench.run(3)
    assert (bench.bank.moves, bench.bank.take_dropped_moves()) == ({}, {})
    bench.bank.set_output("L", 90)
    bench.run(2)
    bench.step({"L.out": math.nan})
    ((name, (output, cause)),) = bench.bank.take_dropped_moves().items()
    assert (name, output, str(cause)) == ("L", 90, "read-back L.out is bad")


def test_a_flag_that_could_not_be_lowered_is_tried_again():
    bench = Bench(
        [loop(PI, out=Output("L.out", PERCENT, handshake=Handshake(ready="ready")))], START
    )
    bench.step()
    bench.bank.set_mode("L", Mode.OFF)
    assert [bench.step(refuse=["ready"]), bench.step(), bench.step()] == [{"ready": 0}] * 2 + [{}]


def test_a_loop_does_not_feel_its_neighbours_limit():
    signals = {"L.pv": 40.0, "L.out": 0.0, "K.pv": 0.0, "K.out": 100.0}
    alone, beside = (Bench([loop(Fopid(1, 5)), *more], signals) for more in ([], [loop(PI, "K")]))
    for pv in 40, 41, 42:
        assert beside.step({"L.pv": pv})["L.out"] == alone.step({"L.pv": pv})["L.out"]


def test_an_operators_move_reaches_valves_that_start_in_the_same_tick():
    loops = [loop(PI, name, out=Output(), mode=Mode.MANUAL) for name in "AB"]
    outputs = [Output("V1", PERCENT), Output("V2", PERCENT)]
    decoupler = Decoupler("D", static_decoupling([[2, 0], [0, 1]]), ["A", "B"], outputs)
    bench = Bench(loops, {"A.pv": 1, "B.pv": 1, "V1": 30, "V2": 60}, [decoupler])
    bench.bank.set_output("A", 10)
    assert bench.run(3) == {"V1": 35, "V2": 60}


def test_a_pause_does_not_spread_out_an_operators_move_through_a_decoupler():
    loops = [loop(PI, name, out=Output(), mode=Mode.MANUAL) for name in "AB"]
    outputs = [Output("V1", PERCENT), Output("V2", PERCENT)]
    decoupler = Decoupler("D", static_decoupling([[2, 0], [0, 1]]), ["A", "B"], outputs)
    bench = Bench(loops, {"A.pv": 1, "B.pv": 1, "V1": 30, "V2": 60}, [decoupler])
    bench.run(3)
    bench.bank.set_output("A", 10)
    bench.bank.interrupt()
    bench.bank.step([bench.signals[name] for name in bench.bank.inputs], tick=40)
    assert bench.step() == {"V1": 35, "V2": 60}
