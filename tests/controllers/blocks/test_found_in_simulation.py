"""Faults of the control structures that the deterministic simulation has found."""

import pytest

from controllers import (
    Curve,
    Fopid,
    Handshake,
    Limits,
    Mode,
    Output,
    Pulse,
    Selector,
    Split,
    Splitter,
)
from tests.support.banks import PERCENT, Bench, loop

NAN = float("nan")
PI = Fopid(2, 0.5)
SLOW = Limits(0, 100, rate=10)  # 1 a period
BENT = Curve([0, 50, 100], [0, 20, 100])


def sequence(first, second):
    return Splitter("SR", [Split(first, (0, 50), (0, 100)), Split(second, (50, 100), (0, 100))])


def rivals():
    return [loop(PI, name, out=Output("LS")) for name in "FP"]


def test_a_pulse_whose_percentage_keeps_changing_is_not_taken_for_ignored():
    heater = Output("H", PERCENT, pulse=Pulse(1.0), echo_tolerance=2, echo_delay=0.5)
    bench = Bench([loop(Fopid(2), out=heater)], {"L.pv": 50, "H": 0})
    for tick in range(30):
        bench.step({"L.pv": 50 - 1.5 * tick})
        assert bench.state() == (Mode.AUTO, None)
    assert bench.bank.output("L") == pytest.approx(2 * 1.5 * 29)


def test_one_fault_at_a_selector_sends_the_valves_of_its_splitter_to_on_fault():
    splitter = sequence(Output("V1", PERCENT), Output("V2", PERCENT, on_fault=0))
    signals = {"F.pv": 50, "P.pv": 30, "V1": 100, "V2": 40}
    bench = Bench(rivals(), signals, [Selector("LS", Output("SR")), splitter])
    assert bench.run(3) == {"V1": 100, "V2": 40}
    assert bench.step({"P.pv": NAN}) == {"V2": 0}
    assert bench.state("F") == (Mode.FAULT, "pv P.pv is bad")


def test_a_loop_waits_for_a_slow_valve_behind_a_splitter_and_a_curve():
    splitter = sequence(Output("V1", SLOW, curve=BENT), Output("V2", PERCENT))
    bench = Bench([loop(PI, out=Output("SR"))], {"L.pv": 50, "V1": 0, "V2": 0}, [splitter])
    bench.step()
    bench.run(3, {"L.pv": 30})
    asked = bench.bank.output("L")
    assert bench.run(30)["V1"] == pytest.approx(33)
    assert bench.bank.output("L") == pytest.approx(asked)


@pytest.mark.parametrize("curve", [None, BENT])
def test_manual_stops_a_slow_valve_that_trails_its_loop(curve):
    splitter = sequence(Output("V1", SLOW, curve=curve), Output("V2", PERCENT))
    bench = Bench([loop(PI, out=Output("SR"))], {"L.pv": 50, "V1": 0, "V2": 0}, [splitter])
    bench.step()
    assert bench.run(10, {"L.pv": 30})["V1"] == pytest.approx(10)
    bench.bank.set_mode("L", Mode.MANUAL)
    assert bench.run(5) == pytest.approx({"V1": 10, "V2": 0})
    assert bench.bank.output("L") == pytest.approx(12.5 if curve else 5)


def test_a_reload_that_lists_a_selectors_loops_in_another_order_changes_nothing():
    signals, selector = {"F.pv": 50, "P.pv": 30, "V": 40}, [Selector("LS", Output("V", PERCENT))]
    old, new = Bench(rivals(), signals, selector), Bench(rivals()[::-1], signals, selector)
    old.run(5)
    new.bank.take_over(old.bank, [*new.bank.graph.index])
    assert new.state("P") == (Mode.AUTO, "LS has selected F")
    assert new.run(3, {"F.pv": 45}) == pytest.approx(old.run(3, {"F.pv": 45}))


def test_a_valve_that_is_catching_up_stops_rising_when_a_loop_of_its_selector_fails():
    signals = {"F.pv": 50, "P.pv": 20, "V": 40}
    bench = Bench(rivals(), signals, [Selector("LS", Output("V", SLOW))])
    bench.run(3)
    bench.run(3, {"F.pv": 40})
    bench.run(20, {"V": NAN})
    bench.step({"V": 43})
    assert 43 < (was := bench.run(2)["V"]) < 46
    assert [bench.step({"P.pv": NAN})["V"] for _ in range(30)] == pytest.approx([was] * 30)


def test_ready_falls_behind_a_curve_when_a_loop_of_its_selector_fails():
    valve = Output("V", PERCENT, curve=BENT, handshake=Handshake(ready="R", heartbeat="H"))
    bench = Bench(rivals(), {"F.pv": 50, "P.pv": 30, "V": 20}, [Selector("LS", valve)])
    assert bench.run(3) == {"V": 20, "R": 1, "H": 2}
    assert bench.step({"P.pv": NAN}) == {"V": 20, "R": 0}
    assert bench.run(2, {"P.pv": 30}) == {"V": 20, "R": 1, "H": 3}


def test_a_pulse_that_was_seen_at_its_limit_starts_at_it_without_a_rounding_error():
    """Or a loop in manual would take it for outside, and one in auto for inside."""
    heater = Output("H", Limits(10, 90), pulse=Pulse(1.0))
    bench = Bench([loop(PI, out=heater, mode=Mode.OFF)], {"L.pv": 50})
    for bit in [1] + [0] * 10:
        bench.step({"H": bit})
    bench.bank.set_mode("L", Mode.AUTO)
    bench.step()
    assert bench.bank.output("L") == 10


def test_a_reload_keeps_the_percentage_of_a_pulse_whose_loop_is_off_in_the_file():
    def heater(law):
        pulsed = loop(law, out=Output("H", PERCENT, pulse=Pulse(1.0)), mode=Mode.OFF)
        bench = Bench([pulsed], {"L.pv": 50, "H": 0})
        bench.bank.set_mode("L", Mode.AUTO)
        return bench

    old, new = heater(Fopid(2)), heater(Fopid(3))
    old.step()
    old.run(3, {"L.pv": 30})
    new.bank.take_over_outputs(old.bank, {"H": "H"}, ["L"])
    new.step(old.signals)
    assert new.bank.output("L") == 40


def test_a_pulse_that_manual_has_switched_off_does_not_start_from_its_old_percentage():
    heater = Output("H", Limits(10, 90), pulse=Pulse(1.0))
    bench = Bench([loop(PI, out=heater, mode=Mode.OFF)], {"L.pv": 50, "H": 1})
    bench.run(12)
    bench.bank.set_mode("L", Mode.MANUAL)
    bench.run(30)
    assert bench.signals["H"] == 0
    bench.bank.set_mode("L", Mode.AUTO)
    bench.step()
    assert bench.bank.output("L") == 10


def test_a_catch_up_that_an_override_has_ended_does_not_slow_the_next():
    loops = [loop(Fopid(2), name, out=Output("LS")) for name in "FP"]
    bench = Bench(loops, {"F.pv": 50, "P.pv": 45, "V": 40}, [Selector("LS", Output("V", PERCENT))])
    bench.run(3)
    bench.run(90, {"V": NAN})
    bench.run(3, {"V": 40, "P.pv": 40})
    bench.bank.set_mode("F", Mode.MANUAL)
    bench.bank.set_output("F", 100)
    was = bench.run(3)["V"]
    bench.run(2, {"V": NAN})
    assert bench.run(5, {"V": was, "P.pv": 45})["V"] == pytest.approx(was - 10)
