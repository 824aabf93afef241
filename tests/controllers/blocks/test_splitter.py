import numpy as np
import pytest

from controllers import Curve, Fopid, Handshake, Limits, Mode, Output, Split, Splitter
from tests.support.banks import PERCENT, PERIOD, Bench, loop

RANGES = {"abutting": (50, 50), "gap": (45, 55), "overlap": (60, 40)}


def split(kind="abutting", cool=0.0, heat=20.0, law=None, mode=Mode.AUTO, pv=50.0, **heater):
    cooling_ends, heating_starts = RANGES[kind]
    splits = [
        Split(Output("C", PERCENT), (0, cooling_ends), (100, 0)),
        Split(Output("H", **{"limits": PERCENT} | heater), (heating_starts, 100), (0, 100)),
    ]
    controller = loop(law or Fopid(2, 0.5), out=Output("S"), mode=mode)
    return Bench([controller], {"L.pv": pv, "C": cool, "H": heat}, [Splitter("S", splits)])


def valves_at(kind, output):
    cooling_ends, heating_starts = RANGES[kind]
    cool = np.interp(output, [0, cooling_ends], [100, 0])
    return {"C": cool, "H": np.interp(output, [heating_starts, 100], [0, 100])}


@pytest.mark.parametrize("kind", RANGES)
@pytest.mark.parametrize("output", [0, 20, 42, 50, 58, 75, 100])
def test_a_manual_output_reaches_the_valves_and_a_start_finds_it_again(kind, output):
    bench, wanted = split(kind, mode=Mode.MANUAL), valves_at(kind, output)
    bench.step()
    bench.bank.set_output("L", output)
    assert bench.run(2) == pytest.approx(wanted)

    again = split(kind, wanted["C"], wanted["H"])
    assert again.run(105) == pytest.approx(wanted)
    assert again.bank.output("L") == pytest.approx(output)


def test_valves_that_no_output_explains_glide_to_the_table_in_auto_and_stay_in_manual():
    bench = split(cool=10, heat=30, mode=Mode.MANUAL)
    assert bench.run(200) == {"C": 10, "H": 30}
    bench.bank.set_mode("L", Mode.AUTO)
    valves = np.array([[*bench.step().values()] for _ in range(120)])
    assert valves[0] == pytest.approx([10, 30], abs=0.31)
    assert np.abs(np.diff(valves, axis=0)).max() <= 30 / 100 + 1e-9
    assert dict(zip("CH", valves[-1], strict=True)) == pytest.approx(
        valves_at("abutting", bench.bank.output("L")), abs=1e-9
    )


def test_the_loop_leaves_the_end_of_the_range_as_soon_as_its_error_turns():
    bench = split(pv=40)
    assert bench.run(600) == {"C": 0, "H": 100}
    assert bench.step({"L.pv": 50.5})["H"] < 100


def test_a_valve_at_its_limit_does_not_keep_the_loop_from_the_next_one():
    splits = [
        Split(Output("A", Limits(0, 60)), (0, 50), (0, 100)),
        Split(Output("B", Limits(0, 40)), (50, 100), (0, 100)),
    ]
    controller = loop(Fopid(0, 1), out=Output("S"))
    bench = Bench([controller], {"L.pv": 45, "A": 10, "B": 0}, [Splitter("S", splits)])
    assert bench.run(400) == {"A": 60, "B": 40}
    assert bench.bank.output("L") == pytest.approx(50 + 40 / 2, abs=1)


def test_the_loop_does_not_run_ahead_of_a_valve_at_its_rate_limit():
    bench = split(law=Fopid(0, 2), pv=40, limits=Limits(0, 100, rate=1))
    heat = bench.run(200)["H"]
    assert heat == pytest.approx(20 + 199 * PERIOD, abs=0.01)
    assert bench.bank.output("L") == pytest.approx(50 + heat / 2, abs=2 * 2 * 10 * PERIOD)


def test_the_valves_stop_together_and_resume_without_a_step():
    bench = split(pv=49, handshake=Handshake(ready="ready"))
    heat = bench.run(20)["H"]
    assert bench.run(10, {"C": np.nan}) == {"ready": 0}
    assert bench.state() == (Mode.FAULT, "read-back C is bad")
    assert bench.step({"C": 0}) == pytest.approx({"C": 0, "H": heat, "ready": 1})


def test_each_valve_has_its_own_on_fault():
    bench = split(on_fault=5.0)
    bench.run(3)
    assert bench.run(3, {"L.pv": np.nan}) == {"H": 5}
    assert bench.run(20, {"L.pv": 50}) == pytest.approx({"C": 0, "H": 5})
    assert bench.bank.output("L") == pytest.approx(52.5)


@pytest.mark.parametrize("highest", [100, 60])
def test_a_valve_stays_at_its_limit_while_the_error_shrinks(highest):
    bench = split(pv=40, limits=Limits(0, highest))
    bench.run(200)
    assert {bench.step({"L.pv": pv})["H"] for pv in np.linspace(40, 45, 100)} == {highest}


def test_a_stuck_valve_keeps_the_loop_in_tracking_and_the_other_valve_in_use():
    bench = split(cool=5, heat=20, pv=52, echo_tolerance=2, echo_delay=1)
    bench.run(60, ignore=["H"])
    cooling = []
    for _ in range(200):
        cooling.append(bench.step(ignore=["H"])["C"])
        assert bench.state() == (Mode.TRACKING, "H does not read back what is written to it")
    assert np.diff(cooling).min() >= 0
    bench.run(30)
    assert bench.state() == (Mode.AUTO, None)


def test_a_move_that_comes_with_the_change_to_manual_reaches_a_slow_valve_behind_two_junctions():
    valve = Output("H", Limits(0, 100, rate=10), curve=Curve([0, 100], [0, 100]))
    splitter = Splitter("S", [Split(valve, (0, 100), (0, 100))])
    bench = Bench([loop(Fopid(2, 0.5), out=Output("S"))], {"L.pv": 50, "H": 20}, [splitter])
    bench.step()
    bench.run(3, {"L.pv": 30})
    bench.bank.set_mode("L", Mode.MANUAL)
    bench.bank.set_output("L", 10)
    assert bench.run(20) == pytest.approx({"H": 10})
    assert bench.bank.take_dropped_moves() == {}
