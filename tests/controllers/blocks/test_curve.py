import numpy as np
import pytest

from controllers import Curve, Decoupler, Fopid, Handshake, Limits, Mode, Output, static_decoupling
from tests.support.banks import PERCENT, PERIOD, Bench, loop

RISING, FALLING = Curve([0, 50, 100], [0, 20, 100]), Curve([0, 50, 100], [100, 20, 0])


def curved(curve=RISING, valve=10.0, limits=PERCENT, on_fault=None, **changes):
    out = Output("V", limits, on_fault=on_fault, curve=curve)
    return Bench([loop(Fopid(2, 0.5), out=out, **changes)], {"L.pv": 50, "V": valve})


@pytest.mark.parametrize(("curve", "start"), [(RISING, 25), (FALLING, 75)])
def test_the_valve_gets_the_curve_of_what_a_loop_without_one_would_write(curve, start):
    bench, plain = curved(curve), Bench([loop(Fopid(2, 0.5))], {"L.out": start})
    for pv in 50 + 15 * np.sin(np.arange(300) / 20):
        output = plain.step({"L.pv": pv})["L.out"]
        assert bench.step({"L.pv": pv})["V"] == pytest.approx(
            np.interp(output, curve.at, curve.out)
        )


def test_a_manual_move_is_before_the_curve_and_the_limits_are_after_it():
    bench = curved(limits=Limits(10, 60, rate=50), mode=Mode.MANUAL)
    bench.step()
    bench.bank.set_output("L", 50)
    assert [bench.step()["V"] for _ in range(3)] == pytest.approx([10 + 50 * PERIOD, 20, 20])
    with pytest.raises(ValueError, match="outside the limits, 25 to 75"):
        bench.bank.set_output("L", 80)


def test_on_fault_is_the_valves_own_value():
    bench = curved(on_fault=20.0)
    bench.step()
    assert bench.run(2, {"L.pv": np.nan}) == {"V": 20}
    assert bench.run(5, {"L.pv": 50}) == pytest.approx({"V": 20})
    assert bench.bank.output("L") == pytest.approx(50)


@pytest.mark.parametrize("valve", [0, 30, 100])
def test_a_start_on_a_flat_part_moves_nothing(valve):
    bench = curved(Curve([0, 10, 40, 60, 90, 100], [0, 0, 30, 30, 100, 100]), valve)
    assert [bench.step()["V"] for _ in range(150)] == pytest.approx([valve] * 150)


def test_the_outputs_of_a_decoupler_stop_together_through_their_curves():
    outs = [Output(x, PERCENT, curve=RISING, handshake=Handshake(ready=f"{x}.ready")) for x in "UV"]
    decoupler = Decoupler("D", static_decoupling(np.eye(2)), ["A", "B"], outs)
    loops = [loop(Fopid(2, 0.5), name, out=Output()) for name in "AB"]
    bench = Bench(loops, {"A.pv": 49, "B.pv": 49, "U": 10, "V": 10}, [decoupler])
    assert bench.run(5)["V.ready"] == 1
    assert bench.run(3, refuse=["U"]).keys() == {"U", "U.ready", "V.ready"}
    assert bench.signals["V.ready"] == 0
    assert bench.run(3)["V.ready"] == 1


@pytest.mark.parametrize("mode", [Mode.AUTO, Mode.MANUAL])
def test_a_stuck_valve_is_met_as_without_a_curve(mode):
    outs = (
        Output("V", PERCENT, echo_tolerance=2, echo_delay=1, curve=curve)
        for curve in (None, Curve([0, 100], [0, 100]))
    )
    plain, bench = (
        Bench([loop(Fopid(2, 0.5), out=out, mode=mode)], {"L.pv": 47, "V": 30}) for out in outs
    )
    for each in plain, bench:
        each.step()
        if mode is Mode.MANUAL:
            each.bank.set_output("L", 60)
    for tick in range(150):
        ignored = ["V"] * (tick < 100)
        assert bench.step(ignore=ignored) == pytest.approx(plain.step(ignore=ignored))
        assert bench.state() == plain.state()
    assert bench.bank.take_dropped_moves() == plain.bank.take_dropped_moves()
