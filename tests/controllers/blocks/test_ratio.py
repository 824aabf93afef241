import numpy as np
import pytest

from controllers import Curve, Fopid, Limits, Mode, Output, Ratio
from tests.support.banks import PERIOD, Bench, loop

PI = Fopid(2, 0.5)


def follower(**changes):
    return loop(PI, **{"setpoint": 0.5, "ratio": Ratio("wild", Limits(0, 40))} | changes)


def test_it_is_a_loop_whose_setpoint_is_the_product():
    ratio, plain = (
        Bench([x], {"L.pv": 25, "L.out": 40}) for x in (follower(), loop(PI, setpoint="sp"))
    )
    for tick in range(300):
        wild, wanted = 50 + 45 * np.sin(tick / 30), 0.5 if tick < 150 else 0.6
        ratio.bank.set_setpoint("L", wanted)
        expected = plain.step({"sp": min(wanted * wild, 40)})
        assert ratio.step({"wild": wild}) == pytest.approx(expected)
    assert ratio.bank.indications.signals() == {"ratio": {0: pytest.approx(25 / wild)}}


def test_a_bad_flow_is_a_fault_and_no_flow_is_none():
    bench = Bench([follower()], {"L.pv": 0, "L.out": 40, "wild": 0})
    assert bench.run(5) == {"L.out": 40}
    assert bench.step({"wild": np.nan}) == {}
    assert bench.state() == (Mode.FAULT, "ratio input wild is bad")
    assert bench.step({"wild": 10}) == {"L.out": 40}


def test_a_ramp_starts_from_the_measured_ratio():
    ramped = follower(setpoint_limits=Limits(0, 1, rate=0.01))
    bench = Bench([ramped], {"L.pv": 20, "L.out": 40, "wild": 50})
    bench.run(10)
    assert bench.bank.indications.setpoint() == pytest.approx(50 * (0.4 + 10 * PERIOD * 0.01))


@pytest.mark.parametrize(("wild", "pv", "last"), [(50, 20, 0.8), (0, 0, 0.5)])
def test_an_outer_loop_trims_it_from_there_and_only_while_that_has_an_effect(wild, pv, last):
    outer = loop(Fopid(0, 0.01), "T", out=Output("L", Limits(0, 5)))
    inner = follower(mode=Mode.CASCADE, out=Output("L.out"))
    bench = Bench([outer, inner], {"T.pv": 45, "L.pv": pv, "L.out": 40, "wild": wild})
    assert bench.step() == {"L.out": 40}
    assert bench.bank.setpoint("L") == pytest.approx(pv / wild if wild else 0.5)
    bench.run(500)
    assert bench.bank.setpoint("L") == pytest.approx(last, abs=0.011)


def test_the_setpoint_that_is_shown_lies_within_the_range_too():
    bench = Bench([follower()], {"L.pv": 40, "L.out": 40, "wild": 200})
    bench.run(2)
    assert (bench.bank.indications.setpoint(), bench.bank.indications.error()) == (40, 0)


def test_an_inner_loop_says_that_its_outer_loop_is_off_behind_a_curve():
    out = Output("L", Limits(0, 5), curve=Curve([0, 1], [0, 5]))
    loops = [loop(PI, "T", out=out, mode=Mode.OFF), follower(mode=Mode.CASCADE)]
    bench = Bench(loops, {"T.pv": 45, "L.pv": 20, "L.out": 40, "wild": 50})
    assert bench.run(3) == {"L.out": 40}
    assert bench.state() == (Mode.AUTO, "T is off, so the setpoint is held")
    bench.bank.set_mode("T", Mode.MANUAL)
    assert bench.run(3) == {"L.out": 40}
    assert bench.state() == (Mode.CASCADE, None)
