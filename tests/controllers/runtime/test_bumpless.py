"""With an error standing, no transfer moves the output by more than a step's integral action."""

import math
from dataclasses import replace

import numpy as np
import pytest

from controllers import Feedforward, Fopid, LeadLag, Mode, Output, Schedule
from tests.support.banks import LAWS, PERIOD, Bench, loop

ERROR = 3.0
every_law = pytest.mark.parametrize(("law", "ki", "order"), LAWS.values(), ids=LAWS)


def standing(law, **changes):
    return Bench([loop(law, **changes)], {"L.pv": 50 - ERROR, "L.out": 40.0, "load": 70.0})


def assert_continues_from(bench, position, ki, order):
    """The first write is the read-back itself, and no kick is merely put off to the second."""
    assert bench.step()["L.out"] == position
    for steps in (1, 2, 3):
        integral = ki * ERROR * (steps * PERIOD) ** order / math.gamma(1 + order)
        moved = bench.step()["L.out"] - position
        # Sampling shapes the first steps of a fractional integral slightly differently.
        assert moved == pytest.approx(integral, rel=0.01 if order == 1 else 0.1, abs=1e-12)


@every_law
def test_start(law, ki, order):
    bench = standing(law, feedforward=Feedforward("load", 0.3, lead=4, lag=1))
    assert_continues_from(bench, 40, ki, order)


@every_law
@pytest.mark.parametrize("mode", [Mode.MANUAL, Mode.OFF])
def test_return_to_auto(law, ki, order, mode):
    bench = standing(law)
    bench.run(20, {"L.pv": 40})
    bench.bank.set_mode("L", mode)
    bench.run(50, {"L.pv": 20})
    bench.signals |= {"L.pv": 50 - ERROR, "L.out": 61.0}
    bench.bank.set_mode("L", Mode.AUTO)
    assert_continues_from(bench, 61, ki, order)


@every_law
def test_change_of_gains(law, ki, order):
    bench = standing(Fopid(7, 0.1, 3, 0.8, 0.3, p_weight=0.5))
    bench.run(5)
    position = bench.run(3, {"L.pv": 50 - ERROR - 0.5})["L.out"]
    bench.signals["L.pv"] = 50 - ERROR
    bench.bank.retune("L", law)
    assert_continues_from(bench, position, ki, order)


@every_law
def test_return_of_a_bad_input(law, ki, order):
    bench = standing(law)
    bench.run(10)
    bench.run(10, {"L.pv": np.nan, "L.out": np.nan})
    bench.signals |= {"L.pv": 50 - ERROR, "L.out": 12.0}
    assert_continues_from(bench, 12, ki, order)


@every_law
def test_auto_to_manual_holds_the_output(law, ki, order):
    bench = standing(law)
    position = bench.run(10, {"L.pv": 48})["L.out"]
    bench.bank.set_mode("L", Mode.MANUAL)
    assert bench.run(3, {"L.pv": 10}) == {"L.out": position}


def test_retuning_one_loop_leaves_its_neighbour_exactly_alone():
    loops = [loop(Fopid(1, 0.2), "A"), loop(LAWS["localization PIDD"][0], "B")]
    signals = {"A.pv": 45, "A.out": 40, "B.pv": 45, "B.out": 40}
    retuned, untouched = Bench(loops, signals), Bench(loops, signals)
    for tick in range(30):
        if tick == 10:
            retuned.bank.retune("A", LAWS["FOPID 1.3"][0])
        change = {"B.pv": 45 + np.sin(tick)}
        assert retuned.step(change)["B.out"] == pytest.approx(
            untouched.step(change)["B.out"], abs=1e-12
        )


@pytest.mark.parametrize(
    ("law", "schedule", "ki"),
    [
        (
            Fopid(1, 0.1, 1, mu=0.2, p_weight=0.3),
            {"kp": [1, 9], "ki": [0.1, 0.4], "kd": [1, 5]},
            0.4,
        ),
        (LAWS["localization PID"][0], {"gain": [1, 4]}, 2.0),
        (LeadLag(2, 5, 0.5, 0.6), {"gain": [1, 4]}, 0),
    ],
)
def test_a_jump_in_scheduled_gains(law, schedule, ki):
    bench = standing(law, schedule=Schedule("load", [70, 100], **schedule))
    before = bench.run(5)["L.out"]
    assert bench.step({"load": 100})["L.out"] - before == pytest.approx(
        ki * ERROR * PERIOD, abs=1e-9
    )


@pytest.mark.parametrize("outer_period", [PERIOD, 5 * PERIOD])
def test_closing_a_cascade(outer_period):
    outer = loop(Fopid(4, 0.1), "O", out=Output("L"), period=outer_period)
    inner = replace(loop(Fopid(3)), setpoint=20.0)
    bench = Bench([outer, inner], {"O.pv": 40, "L.pv": 17, "L.out": 40})
    bench.run(12)

    bench.bank.set_mode("L", Mode.CASCADE)
    ticks = round(outer_period / PERIOD)
    assert [bench.step()["L.out"] for _ in range(ticks)] == [40] * ticks
    assert bench.run(ticks)["L.out"] == pytest.approx(40 + 3 * 0.1 * 10 * outer_period)
