"""Verdicts and responses of loops with a Smith predictor, against runs in time."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from controllers import Fopid, SmithPredictor, parse_model
from controllers.analysis import ClosedLoop, judge, longest_stable_period
from controllers.laws.elements import Delay, PvFilter

PIPE = parse_model("exp(-30*s)/(10*s+1)")
HEATER = parse_model("exp(-12.4*s)/(39.69*s^1.26+0.598)")


def run(plant, model, law, ticks, pv_filter=0.0):
    """The PV under a PI law after a setpoint step, every second. The plant is a convolution."""
    pulse = np.diff(plant.step_response(np.arange(ticks + 1)))[::-1]
    gain, transient, delay = SmithPredictor(model).compile(1.0)
    weight = 1 - math.exp(-1 / pv_filter) if pv_filter else 1
    (whole, part), state = divmod(delay, 1), np.zeros(len(transient.gain))
    pv, out, fast = np.zeros(ticks), np.zeros(ticks + 2), np.zeros(ticks + int(whole) + 1)
    seen = integral = last_error = 0.0
    for k in range(ticks):  # a negative index reads the zeros at an array's end
        pv[k] = pulse[ticks - k :] @ out[:k]
        state += transient.change @ state + transient.gain * (out[k - 1] - out[k - 2])
        fast[k] = gain * out[k - 1] + transient.taps @ state
        delayed = (1 - part) * fast[k - int(whole)] + part * fast[k - int(whole) - 1]
        seen += weight * (pv[k] + fast[k] - delayed - seen)
        integral, last_error = integral + (1 - seen + last_error) / 2, 1 - seen
        out[k] = law.kp * last_error + law.ki * integral
    return pv


def growth(plant, model, law, ticks=3000):
    """Of the PV's swings, from the run's third quarter to its last; 0 if they have died away."""
    with np.errstate(all="ignore"):
        swings = abs(np.diff(run(plant, model, law, ticks + 1))).reshape(4, -1).max(axis=1)
    if not swings[3] < 1e3:
        return math.inf
    return swings[3] / swings[2] if swings[3] > 1e-6 else 0.0


@pytest.mark.parametrize(
    ("model", "law"), [(PIPE, Fopid(2, 0.2)), (HEATER, Fopid(6, 0.3))], ids=["pipe", "heater"]
)
def test_the_loop_turns_unstable_at_each_edge_of_its_tolerance(model, law):
    tolerance = judge(model, law, 1.0, elements=[SmithPredictor(model)]).tolerance
    (shortest, longest), highest = tolerance.dead_time, tolerance.gain[1]
    assert 0 < shortest < model.dead_time < longest
    for inside, outside in (
        (replace(model, dead_time=shortest + 0.15), replace(model, dead_time=shortest - 0.15)),
        (replace(model, dead_time=longest - 0.15), replace(model, dead_time=longest + 0.15)),
        (model * (0.98 * highest), model * (1.02 * highest)),
    ):
        assert growth(inside, model, law) < 1 < growth(outside, model, law)


@pytest.mark.figure
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 60), marks=pytest.mark.slow)])
def test_random_fractional_loops_run_as_judged(seeds):
    tally = Counter()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        order, lag, dead_time, kp = rng.uniform([0.4, 3, 2, 0.3], [1.7, 15, 30, 5]).round(2)
        middle = f"+{rng.uniform(0.2, 3):.2f}*s^{order * rng.uniform(0.2, 0.8):.2f}" * (seed % 2)
        model = parse_model(f"exp(-{dead_time}*s)/({lag**order:.3f}*s^{order}{middle}+1)")
        law, plant = Fopid(kp, kp / lag * rng.uniform(0.3, 1.5)), model
        if seed % 3:
            plant = replace(model, dead_time=dead_time * rng.uniform(0.6, 1.4))
            plant *= rng.uniform(0.7, 1.5)
        verdict = judge(plant, law, 1.0, elements=[SmithPredictor(model)])
        if abs(math.log(rate := growth(plant, model, law) + 1e-9)) > 0.1:
            assert verdict.stable is bool(rate < 1), seed
            tally[verdict.stable] += 1
    print(f"{tally[True]} stable and {tally[False]} unstable agree")
    assert tally.total() > 0.85 * len(seeds)
    assert min(tally[True], tally[False]) > 0


def test_the_step_response_holds_every_element():
    law, elements = Fopid(3, 0.1), [Delay(1.3), SmithPredictor(HEATER), PvFilter(2)]
    pv = ClosedLoop(HEATER * 1.2, law, 1.0, elements=elements).step(255)[1]
    plant = replace(HEATER * 1.2, dead_time=12.4 + 1.3)
    assert pv == pytest.approx(run(plant, HEATER, law, 256, pv_filter=2), abs=1e-4)


def test_a_tuning_that_needs_the_exact_model_gets_a_warning():
    calm, bold = (Fopid(kp, kp / 10) for kp in (1, 6))
    wrong = [replace(PIPE, dead_time=27), replace(PIPE, dead_time=33)]
    assert all(growth(plant, PIPE, calm) < 1 < growth(plant, PIPE, bold) for plant in wrong)
    assert judge(PIPE, calm, 1.0, elements=[SmithPredictor(PIPE)]).warning == ""
    verdict = judge(PIPE, bold, 1.0, elements=[SmithPredictor(PIPE)])
    assert verdict.stable
    assert "10 % in its dead time of 30 s makes it unstable" in verdict.warning
    assert verdict.as_json()["warning"] == verdict.warning
    assert verdict.as_json()["tolerance"]["dead_time"] == list(verdict.tolerance.dead_time)


def test_a_short_dead_time_must_tolerate_one_period():
    model, law = parse_model("exp(-4*s)/(2*s+1)"), Fopid(2.5, 1.25)
    assert growth(replace(model, dead_time=5), model, law) > 1
    assert "one period" in judge(model, law, 1.0, elements=[SmithPredictor(model)]).warning


def test_a_gain_near_its_limit_gets_a_warning():
    law, plant = Fopid(1, 0.1), PIPE * 2.1
    assert growth(plant, PIPE, law) < 1 < growth(plant * 1.1, PIPE, law)
    assert "10 % in its gain" in judge(plant, law, 1.0, elements=[SmithPredictor(PIPE)]).warning


@pytest.mark.parametrize("kp", [-0.01, -1])
def test_the_wrong_action_is_named(kp):
    verdict = judge(PIPE, Fopid(kp, kp / 10), 1.0, elements=[SmithPredictor(PIPE)])
    assert (verdict.stable, verdict.tolerance) == (False, None)
    assert "check the action" in verdict.reason


def test_the_longest_period_is_that_of_the_loop_without_its_dead_time():
    # On 1/(10s + 1), kp holds while kp < coth(h/20).
    plant, law = parse_model("exp(-0.001*s)/(10*s+1)"), Fopid(5)
    assert longest_stable_period(plant, law, elements=[SmithPredictor(plant)]) == pytest.approx(
        20 * math.atanh(1 / 5), rel=2e-3
    )


def test_elements_need_a_period():
    for build in (judge, ClosedLoop):
        with pytest.raises(ValueError, match="give a period"):
            build(PIPE, Fopid(1), elements=[PvFilter(2)])
