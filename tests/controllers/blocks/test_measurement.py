"""The PV filter, the gap and the dead time of feedforward."""

import numpy as np
import pytest

from controllers import Feedforward, Fopid, Mode
from tests.support.banks import LAWS, PERIOD, Bench, loop, respond


def test_the_filter_is_a_first_order_lag():
    outputs = respond(Fopid(kp=3), np.zeros(50), np.ones(50), pv_filter=2.0)
    assert outputs == pytest.approx(3 * np.expm1(-PERIOD * np.arange(1, 51) / 2))


def test_no_bad_value_enters_the_filter_and_a_new_start_finds_nothing_stale_in_it():
    bench = Bench([loop(Fopid(kp=3), pv_filter=2.0)], {"L.pv": 50, "L.out": 40})
    bench.run(5)
    bench.run(3, {"L.pv": np.nan})
    assert bench.run(5, {"L.pv": 50}) == {"L.out": 40}
    bench.bank.set_mode("L", Mode.MANUAL)
    bench.run(3, {"L.pv": np.nan})
    bench.bank.set_mode("L", Mode.AUTO)
    assert bench.run(50, {"L.pv": 20}) == {"L.out": 40}


@pytest.mark.parametrize("law", LAWS)
def test_nothing_moves_inside_the_gap(law):
    bench = Bench([loop(LAWS[law][0], gap=1.0)], {"L.pv": 50, "L.out": 40})
    for tick, noise in enumerate(np.random.default_rng(0).uniform(-0.5, 0.5, 200)):
        bench.bank.set_setpoint("L", 50.4 if tick > 100 else 50)
        assert bench.step({"L.pv": 50 + noise})["L.out"] == pytest.approx(40, abs=1e-9)


def test_outside_the_gap_the_law_sees_the_rest_of_the_error():
    pvs, law = 3 * np.sin(np.arange(200) / 15), LAWS["FOPID 0.7"][0]
    rest = pvs - pvs.clip(-1, 1)
    assert respond(law, 0 * pvs, pvs, gap=1.0) == pytest.approx(respond(law, 0 * pvs, rest))


@pytest.mark.parametrize("dead_time", [0.04, 0.3, 1.25])
@pytest.mark.parametrize("stride", [1, 4])
def test_feedforward_comes_after_its_dead_time(dead_time, stride):
    ahead = loop(Fopid(kp=0), feedforward=Feedforward("load", 0.5, dead_time=dead_time))
    bank = Bench([ahead], {}).bank
    for tick in range(0, 100, stride):
        (output,) = bank.step([50, 10 + 2 * tick * PERIOD, 40], tick)
        assert output == pytest.approx(40 + 0.5 * 2 * max(tick * PERIOD - dead_time, 0))


def test_a_disturbance_that_came_in_manual_is_met_when_it_arrives():
    feedforward = Feedforward("load", 0.5, dead_time=10 * PERIOD)
    ahead = loop(Fopid(kp=0), feedforward=feedforward, mode=Mode.MANUAL)
    bench = Bench([ahead], {"L.pv": 50, "L.out": 40, "load": 10})
    bench.step()
    bench.run(4, {"load": 20})
    bench.bank.set_mode("L", Mode.AUTO)
    assert [bench.step()["L.out"] for _ in range(8)] == pytest.approx([40] * 6 + [45] * 2)
