"""A flow loop F opens a valve, and a pressure loop P overrides it."""

import numpy as np
import pytest

from controllers import Fopid, Handshake, Limits, Mode, Output, Pulse, Selector
from tests.support.banks import LAWS, PERCENT, PERIOD, Bench, loop

PI = Fopid(2, 0.5)
NAN = float("nan")


def override(law=PI, *, high=False, flow=PI, valve=None, **signals):
    """With `high` all is mirrored about 50."""
    loops = [loop(flow, "F", out=Output("S")), loop(law, "P", out=Output("S"))]
    start = {"F.pv": 50, "P.pv": 70 if high else 30, "V": 40}
    start |= {name.replace("_", "."): value for name, value in signals.items()}
    return Bench(loops, start, [Selector("S", valve or Output("V", PERCENT), high)])


def valve_over(bench, ticks, changes=()):
    return np.array([bench.step(changes).get("V", NAN) for _ in range(ticks)])


def selected(bench):
    (name,) = (name for name in "FP" if bench.state(name)[1] is None)
    return name


@pytest.mark.parametrize("high", [False, True])
@pytest.mark.parametrize("law", [name for name in LAWS if name != "P"])
@pytest.mark.slow
def test_the_selected_loop_acts_as_it_would_alone(law, high):
    pvs = 50 + np.sin(np.arange(200) / 9) + 0.2
    alone = Bench([loop(LAWS[law][0], "F", out=Output("V", PERCENT))], {"V": 40})
    together = override(Fopid(5, 0.5), flow=LAWS[law][0], high=high)
    for pv in pvs:
        assert together.step({"F.pv": pv}) == pytest.approx(alone.step({"F.pv": pv}), abs=1e-9)
    assert together.state("P") == (Mode.AUTO, "S has selected F")


@pytest.mark.parametrize("high", [False, True])
@pytest.mark.parametrize("wait", [50, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("law", ["P", "PID", "I-PD", "FOPID 0.7", "FOPID 1.3", "localization PID"])
def test_a_loop_takes_the_valve_as_its_error_changes_sign(law, wait, high):
    bench, way = override(LAWS[law][0], high=high), -1 if high else 1
    bench.run(wait)
    errors = np.r_[np.linspace(20, 3, 40), 3 - 0.05 * np.arange(100)]
    moves = np.array([way * (40 - bench.step({"P.pv": 50 - way * e})["V"]) for e in errors])
    assert np.abs(moves[errors > 0.1]).max() == 0
    assert moves[errors < -0.15].min() > 0
    assert np.diff(moves[errors > -1]).max() < 0.5
    assert selected(bench) == "P"


def test_it_does_so_too_while_the_other_loop_is_opening_the_valve():
    bench = override(F_pv=49.5)
    errors, holders = 10 - 0.02 * np.arange(700), []
    for error in errors:
        bench.step({"P.pv": 50 - error})
        holders.append(selected(bench))
    handover = holders.index("P")
    assert abs(errors[handover]) < 0.15
    assert set(holders[handover:]) == {"P"}


@pytest.mark.slow
def test_the_return_is_the_same_however_long_the_override_lasted():
    def flows_after(ticks):
        bench, flow, flows = override(), 50.0, []
        for tick in range(ticks + 600):
            pressure = flow + (10 if tick < ticks else -20)
            valve = bench.step({"F.pv": flow, "P.pv": pressure})["V"]
            flows.append(flow := flow + 0.05 * (valve + 10 - flow))
        return np.array(flows[ticks - 1 :])

    short, long = flows_after(800), flows_after(8000)
    assert short[0] == pytest.approx(40, abs=0.01)
    assert short[-1] == pytest.approx(50, abs=0.01)
    assert long == pytest.approx(short, abs=0.01)
    assert long.max() < 52


def test_a_loop_with_a_bias_overrides_in_proportion():
    loops = [loop(PI, "F", out=Output("S")), loop(Fopid(2), "P", out=Output("S"), bias=30.0)]
    bench = Bench(loops, {"F.pv": 50, "P.pv": 30, "V": 40}, [Selector("S", Output("V", PERCENT))])
    assert bench.run(50)["V"] == 40
    assert bench.run(5, {"P.pv": 48})["V"] == pytest.approx(30 + 2 * 2)


@pytest.mark.parametrize("pressure", [30, 53])
@pytest.mark.parametrize("name", ["F", "P"])
@pytest.mark.parametrize("mode", [Mode.OFF, Mode.MANUAL])
def test_no_change_of_mode_steps_the_valve(name, mode, pressure):
    bench = override(F_pv=47, P_pv=pressure)
    valves = [*valve_over(bench, 30)]
    for target in mode, Mode.AUTO:
        bench.bank.set_mode(name, target)
        valves += [*valve_over(bench, 30)]
    assert np.abs(np.diff(valves)).max() <= 0.5 * 20 * PERIOD + 1e-9
    if name == "P" and pressure == 30:
        assert np.abs(np.diff(valves)).max() <= 0.5 * 3 * PERIOD + 1e-9
        assert selected(bench) == "F"


def test_an_operator_moves_the_valve_until_the_other_loop_overrides():
    bench = override()
    bench.run(20)
    bench.bank.set_mode("F", Mode.MANUAL)
    bench.bank.set_output("F", 55)
    assert bench.run(3)["V"] == 55
    assert not bench.bank.moves
    bench.run(100)
    assert bench.run(5, {"P.pv": 52})["V"] < 55 - 2 * 2
    assert bench.state("F") == (Mode.MANUAL, "S has selected P")


def test_with_every_loop_off_nothing_is_written():
    bench = override()
    bench.run(5)
    for name in "FP":
        bench.bank.set_mode(name, Mode.OFF)
    assert bench.run(2, {"V": 70}) == {}
    bench.bank.set_mode("F", Mode.AUTO)
    assert bench.step() == {"V": 70}


def test_without_its_guard_the_valve_opens_no_further_and_ready_falls():
    bench = override(valve=Output("V", PERCENT, handshake=Handshake(ready="ready")), F_pv=49)
    before = bench.run(30)["V"]
    assert bench.run(40, {"P.pv": NAN}) == {"V": before, "ready": 0}
    assert bench.state("P")[0] is Mode.FAULT
    assert bench.state("F") == (
        Mode.TRACKING,
        "P, on the same selector, is in fault, so the output cannot rise",
    )
    after = valve_over(bench, 60, {"P.pv": 30})
    assert after[0] == before
    assert 0 < np.diff(after[2:]).min() <= np.diff(after).max() < 0.1
    assert bench.signals["ready"] == 1


def test_the_guard_still_acts_while_the_other_loop_is_in_fault():
    bench = override()
    bench.run(30)
    assert bench.run(30, {"F.pv": NAN})["V"] == 40
    assert bench.run(10, {"P.pv": 55})["V"] < 40 - 2 * 5


@pytest.mark.parametrize("bad", ["F.pv", "P.pv"])
def test_on_fault_is_written_when_either_loop_is_in_fault(bad):
    bench = override(valve=Output("V", PERCENT, on_fault=10.0))
    good = dict(bench.signals)
    bench.run(20)
    assert bench.run(5, {bad: NAN}) == {"V": 10}
    assert valve_over(bench, 20, {bad: good[bad]}) == pytest.approx(10)


def test_a_rate_limit_hands_nothing_over():
    bench = override(valve=Output("V", Limits(0, 100, rate=1)), P_pv=45)
    bench.run(30)
    valves = valve_over(bench, 100, {"F.pv": 30})
    assert valves == pytest.approx(40 + PERIOD * np.arange(1, 101))
    assert selected(bench) == "F"


def test_an_outer_loop_does_not_wind_up_while_its_inner_loop_is_overridden():
    outer = loop(Fopid(1, 1), "T", out=Output("F", PERCENT))
    inner = loop(PI, "F", out=Output("S"), setpoint=None, mode=Mode.CASCADE)
    signals = {"T.pv": 45, "F.pv": 50, "P.pv": 50.01, "V": 40}
    selector = Selector("S", Output("V", PERCENT))
    bench = Bench([outer, inner, loop(PI, "P", out=Output("S"))], signals, [selector])
    bench.run(500)
    assert bench.bank.setpoint("F") < 52


def test_loops_behind_two_selectors_follow_the_valve():
    loops = [loop(PI, name, out=Output(to)) for name, to in ("FL", "PL", "MH")]
    selectors = [Selector("L", Output("H")), Selector("H", Output("V", PERCENT), high=True)]
    bench = Bench(loops, {"F.pv": 51, "P.pv": 30, "M.pv": 50, "V": 40}, selectors)
    assert bench.run(400)["V"] == 40
    assert bench.state("F") == (Mode.AUTO, "H has selected M")
    assert bench.run(3, {"F.pv": 49.5})["V"] == pytest.approx(41, abs=0.2)


@pytest.mark.parametrize("mode", [Mode.MANUAL, Mode.AUTO])
def test_a_manual_offer_that_is_left_alone_follows_the_valve(mode):
    bench = override(P_pv=50)
    bench.bank.set_mode("F", Mode.MANUAL)
    bench.run(3)
    bench.bank.set_output("F", 90)
    valves = [*valve_over(bench, 10)]
    for target in Mode.OFF, mode:
        bench.bank.set_mode("P", target)
        valves += [*valve_over(bench, 30)]
    assert valves == pytest.approx([40] * 70)


def test_a_loop_joins_without_a_step_while_the_valve_is_outside_the_limits_of_the_other():
    loops = [
        loop(PI, "F", out=Output("S", Limits(60, 100))),
        loop(PI, "P", out=Output("S"), mode=Mode.OFF),
    ]
    bench = Bench(loops, {"F.pv": 50, "P.pv": 50, "V": 40}, [Selector("S", Output("V", PERCENT))])
    valves = [*valve_over(bench, 10)]
    bench.bank.set_mode("P", Mode.MANUAL)
    valves += [*valve_over(bench, 120)]
    assert np.abs(np.diff(valves)).max() <= 20 / 100 + 1e-9


@pytest.mark.parametrize("bad", ["F.pv", "P.pv"])
def test_a_pulse_goes_off_when_either_loop_is_in_fault(bad):
    bench = override(valve=Output("V", pulse=Pulse(2)), V=0, F_pv=0, P_pv=0)
    assert bench.run(100) == {"V": 1}
    assert bench.step({bad: NAN}) == {"V": 0}


def test_a_loop_cannot_have_the_name_of_the_selectors_output():
    loops = [loop(PI, name, out=Output(to)) for name, to in ("FS", "PS", ("S to V", "W"))]
    with pytest.raises(ValueError, match="the name of a junction's output"):
        Bench(loops, {}, [Selector("S", Output("V", PERCENT))])
