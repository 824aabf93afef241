"""Recovery after 100 time constants at a limit is within 10 % of that after 10."""

import math

import numpy as np
import pytest

from controllers import (
    Action,
    Decoupler,
    Fopid,
    LeadLag,
    Limits,
    Localization,
    Mode,
    Output,
    TransferFunction,
    state_feedback_decoupling,
    static_decoupling,
)
from tests.support.banks import PERCENT, PERIOD, Bench, loop

pytestmark = pytest.mark.figure

LAG = 2.0
SHARE = -math.expm1(-PERIOD / LAG)
every_order = pytest.mark.parametrize("order", [0.7, 1, 1.3])


def recovery(bench, lags, out_of_reach, time_constants):
    """Ask loop L for too much, then for 50. Gives the ticks to get halfway, and the summed error.

    `lags` gives each measurement's steady state as a function of the signals.
    """

    def advance(seconds):
        for _ in range(round(seconds / PERIOD)):
            now = bench.signals
            bench.step(
                {pv: now[pv] + SHARE * (steady(now) - now[pv]) for pv, steady in lags.items()}
            )
            yield bench.signals["L.pv"]

    bench.step()
    bench.bank.set_setpoint("L", out_of_reach)
    for _ in range(2000):
        rows = bench.bank._wires
        if (rows.at_high | rows.at_low | rows.setpoint_high | rows.setpoint_low).any():
            break
        list(advance(PERIOD))
    else:
        pytest.fail("no limit was reached")
    *_, stuck = advance(time_constants * LAG)
    assert 5 < abs(stuck - 50) < abs(out_of_reach - 50) - 5
    bench.bank.set_setpoint("L", 50)
    errors = (np.array(list(advance(25 * LAG))) - 50) / (stuck - 50)
    assert abs(errors[-1]) < 0.1
    return np.argmax(errors < 0.5) + 1, abs(errors).sum()


def assert_no_windup(make_bench, lags, out_of_reach=150):
    short, long = (recovery(make_bench(), lags, out_of_reach, n) for n in (10, 100))
    print(f"recovery differs by {abs(np.divide(long, short) - 1).max():.1%}")
    assert long == pytest.approx(short, rel=0.1)
    # Equally slow would pass too. Unwinding even ten time constants takes longer than this.
    assert long[0] * PERIOD < 4 * LAG


def single(law, limits=PERCENT, **changes):
    return lambda: Bench(
        [loop(law, out=Output("L.out", limits), **changes)], {"L.pv": 50, "L.out": 50}
    )


FOLLOWS_OUTPUT = {"L.pv": lambda now: now["L.out"]}


@every_order
@pytest.mark.parametrize("out_of_reach", [150, -30])
def test_at_a_limit(order, out_of_reach):
    assert_no_windup(single(Fopid(0.8, 0.4, 0.2, order, 0.5)), FOLLOWS_OUTPUT, out_of_reach)


@pytest.mark.parametrize(
    "law",
    [
        Fopid(2, 1, p_weight=0),
        Localization(c=0.6, k=2, t=0.4),
        Localization(c=0.25, k=1.5, t=0.4, order=3),
        LeadLag(20, 5, 100),
        LeadLag(20, 1, 500, 0.5),
        TransferFunction([1, 0.5], [1, 1e-5]),
        TransferFunction([1, 0.6, 0.05], [1, 0, 0]),
    ],
    ids=["I-P", "PID", "PIDD", "lag", "fractional lag", "near integrator", "double integrator"],
)
@pytest.mark.slow
def test_other_laws_at_a_limit(law):
    assert_no_windup(single(law), FOLLOWS_OUTPUT)


@every_order
def test_at_a_rate_limit_the_output_turns_when_the_error_does(order):
    bench = single(Fopid(0, 2, lambda_=order), Limits(0, 100, rate=0.1))()
    before = bench.run(1000, {"L.pv": 30})["L.out"]
    assert before == pytest.approx(50 + 0.1 * PERIOD * 999)
    turned = bench.run(2, {"L.pv": 70})["L.out"]
    assert bench.run(10)["L.out"] == pytest.approx(turned - 0.1 * PERIOD * 10)


@pytest.mark.parametrize(
    "law",
    [Fopid(0, 0.2, lambda_=1.3), Fopid(0, 0.2, lambda_=1.9), TransferFunction([0.2], [1, 0, 0])],
)
def test_momentum_does_not_hold_the_output_at_a_limit(law):
    bench = single(law)()
    assert bench.run(300, {"L.pv": 30}) == {"L.out": 100}
    assert bench.run(4, {"L.pv": 50.1})["L.out"] < 100


def test_a_demand_far_past_the_limit_is_dropped_when_the_error_turns():
    bench = single(Fopid(5, 0.5, p_weight=0))()
    bench.step()
    assert bench.run(50, {"L.pv": 10}) == {"L.out": 100}  # the P term alone asks for 250
    bench.bank.set_setpoint("L", 9)
    assert bench.run(3)["L.out"] < 100


def cascade(order, inner_law, **inner):
    outer = loop(Fopid(0.7, 0.25, lambda_=order), out=Output("I"))
    loops = [outer, loop(inner_law, "I", mode=Mode.CASCADE, setpoint=None, **inner)]
    return lambda: Bench(loops, {"L.pv": 50, "I.pv": 50, "I.out": 50})


@every_order
@pytest.mark.parametrize(
    ("inner_law", "action", "sign"),
    [
        (Fopid(3, 1.5), Action.REVERSE, 1),
        (Fopid(3, 1.5), Action.DIRECT, -1),
        (Fopid(-4), Action.REVERSE, -1),
    ],
    ids=["reverse", "direct", "negative P only"],
)
@pytest.mark.slow
def test_through_a_cascade(order, inner_law, action, sign):
    lags = {"L.pv": lambda now: now["I.pv"], "I.pv": lambda now: 50 + sign * (now["I.out"] - 50)}
    assert_no_windup(cascade(order, inner_law, action=action), lags)


@every_order
@pytest.mark.slow
def test_through_the_setpoint_limit_of_an_inner_loop(order):
    lags = {"L.pv": lambda now: now["I.pv"], "I.pv": lambda now: now["I.out"]}
    assert_no_windup(cascade(order, Fopid(1, 1), setpoint_limits=Limits(0, 80)), lags)


def test_through_three_levels():
    loops = [
        loop(Fopid(0.7, 0.25), out=Output("M")),
        loop(Fopid(2, 1), "M", out=Output("I"), mode=Mode.CASCADE),
        loop(Fopid(4, 2), "I", mode=Mode.CASCADE),
    ]
    signals = dict.fromkeys(["L.pv", "M.pv", "I.pv", "I.out"], 50)
    chain = {"L.pv": "M.pv", "M.pv": "I.pv", "I.pv": "I.out"}
    lags = {pv: lambda now, source=source: now[source] for pv, source in chain.items()}
    assert_no_windup(lambda: Bench(loops, signals), lags)


GAIN = np.array([[1.0, 0.4], [0.5, -1.0]])


@every_order
@pytest.mark.parametrize("kind", ["static", "state-feedback"])
@pytest.mark.slow
def test_behind_a_decoupler_with_one_valve_saturated(order, kind):
    outputs = [Output("V1", Limits(0, 70)), Output("V2", Limits(-1000, 1000))]
    if kind == "static":
        decoupler = Decoupler("D", static_decoupling(GAIN), ["L", "K"], outputs)
    else:
        matrices = state_feedback_decoupling(-np.eye(2) / LAG, GAIN / LAG, np.eye(2))
        decoupler = Decoupler("D", matrices, ["L", "K"], outputs, ["L.pv", "K.pv"])
    loops = [loop(Fopid(1, 0.3, lambda_=order), name, out=Output()) for name in "LK"]
    lags = {
        pv: lambda now, row=row: 50 + row @ [now["V1"] - 50, now["V2"] - 50]
        for pv, row in zip(["L.pv", "K.pv"], GAIN, strict=True)
    }
    signals = dict.fromkeys(["L.pv", "K.pv", "V1", "V2"], 50)
    assert_no_windup(lambda: Bench(loops, signals, [decoupler]), lags)


def test_a_limit_leaves_no_mark_on_a_proportional_law():
    bench = single(Fopid(kp=4, kd=3))()
    bench.step()
    assert bench.run(200, {"L.pv": 0}) == {"L.out": 100}
    assert bench.run(100, {"L.pv": 50})["L.out"] == pytest.approx(50)


def test_noise_does_not_pull_a_saturated_output_off_its_limit():
    bench = single(Fopid(2, 0.5, 1))()
    bench.run(300, {"L.pv": 30})
    noise = np.random.default_rng(5).normal(0, 0.3, 600)
    outputs = [bench.step({"L.pv": 30 + each})["L.out"] for each in noise]
    assert np.median(outputs[100:]) == 100
