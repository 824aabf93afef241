"""Margins, periods and closed-loop steps against published values and independent calculations."""

from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.special import erfcx

from controllers import (
    Action,
    Fopid,
    Localization,
    Output,
    Prefilter,
    TransferFunction,
    parse_model,
)
from controllers.analysis import ClosedLoop, judge, longest_stable_period, step_figures
from tests.support.banks import H_INFINITY, LAWS, Bench, loop
from tests.support.papers import SPRAY, SUPERHEATER, heater, motor

NEWTON = Fopid(-0.00293395, 0.01030466, 0.05335501, 0.9, 0.5, d_weight=1)
EQUATION_3_4 = TransferFunction([3086, 44810, 93370, 477300], [1, 1873, 36180, 203900, 20.39])


@pytest.mark.parametrize(
    ("gains", "printed"),
    [
        ((1, 0.1, 1, 0.99, 0.99), [0.7077, 0.8436, 1.0210, 1.0542, 1.0190, 1.0005]),
        ((50, 10, 20, 0.9, 0.8), [0.9993, 1.0017, 1.0014, 1.0006, 1.0001, 1.0000]),
        ((30, 40, 10, 0.9, 0.5), [1.0101, 1.0042, 1.0003, 1.0000, 1.0000, 1.0000]),
    ],
)
def test_the_turbines_exact_steps(gains, printed):
    closed = ClosedLoop(parse_model("1/s"), Fopid(*gains, d_weight=1))
    assert closed.pv_at([1, 2, 5, 10, 20, 50]) == pytest.approx(printed, abs=5e-5)


@pytest.mark.parametrize(("period", "tolerance"), [(None, 5e-4), (0.01, 2e-3)])
def test_the_heaters_closed_step(period, tolerance):
    found = ClosedLoop(heater, NEWTON, period).pv_at([5, 10, 20, 30, 40, 60, 100])
    assert found == pytest.approx([0.321, 0.611, 1.031, 1.155, 1.117, 1.012, 1.006], abs=tolerance)


@pytest.mark.parametrize(
    ("law", "printed"),
    [
        (Localization(0.017, 35, 20), [691, 545, 642, 672]),
        (Localization(0.008, 4878, 1, 3), [322, 335, 358, 366]),
        (Fopid(0.661, 0.0058, 17.1, tf=0.1, d_weight=1), [451, 714, 839, 882]),
        (H_INFINITY, [325, 595, 712, 750]),
    ],
)
def test_the_superheaters_settling_times(law, printed):
    # The table's band lies around the setpoint, which the H-infinity law misses by 0.014 %.
    steps = [ClosedLoop(parse_model(text), law).step(1500) for text in SUPERHEATER.values()]
    settled = [times[abs(pv - 1) > 0.02][-1] for times, pv, _ in steps]
    assert settled == pytest.approx(printed, abs=1)


def test_the_thesis_pidd_is_unstable_with_its_printed_gain():
    assert judge(parse_model(SUPERHEATER[50]), Localization(0.008, 6e5, 1, 3)).stable is False


@pytest.mark.parametrize(
    ("law", "settling", "digit", "overshoot"),
    [
        (Localization(3, 0.1, 0.6), 5.3, 0.1, 5.7),
        (Fopid(0.38, 2, 0.1762, tf=0.01, d_weight=1), 1.58, 0.01, 3.1),
        (EQUATION_3_4, 1.07, 0.01, 9.0),
    ],
)
def test_the_motors_steps(law, settling, digit, overshoot):
    step = step_figures(ClosedLoop(motor, law), band=0.05)
    feedback, setpoint = (path.to_control() for path in law.paths)
    closed = setpoint * control.feedback(motor.to_control(), feedback)
    times, pv = control.step_response(closed, np.arange(0, 1.5 * settling, digit / 20))
    assert step.settling_time == pytest.approx(times[abs(pv - 1) > 0.05][-1], abs=digit / 10)
    assert step.settling_time == pytest.approx(settling, abs=digit)
    assert step.overshoot_percent == pytest.approx(overshoot, abs=0.05)


def test_the_inner_spray_loop():
    models, law = [parse_model(text) for text in SPRAY.values()], Fopid(0.07)
    margins = [judge(model, law, action=Action.DIRECT).margins.gain for model in models]
    assert margins == pytest.approx([1.115, 1.796, 2.702, 3.258], abs=5e-4)
    periods = [longest_stable_period(models[0], law, Action.DIRECT, write_delay=n) for n in (0, 1)]
    assert periods == pytest.approx([0.17, 0.06], abs=0.005)


def test_a_loop_that_never_rolls_off_tells_both_gain_margins():
    margins = judge(heater, NEWTON).margins
    assert (margins.gain, margins.ms) == pytest.approx((4.122, 1.364), abs=5e-4)
    assert margins.gain_limit == pytest.approx(12.72 / (66.16 * NEWTON.kd), rel=1e-4)
    assert judge(heater * 3.55, NEWTON).stable
    assert judge(heater * 3.65, NEWTON).stable is False


@pytest.mark.filterwarnings("ignore:stability_margins")
@pytest.mark.parametrize("period", [None, 0.05])
@pytest.mark.parametrize("text", ["2/(s+1)^3", "(1-s)/((3*s+1)*(s+1))", "1/(s*(s+2)*(0.3*s+1))"])
def test_margins_match_python_control(text, period):
    model, law = parse_model(text), Fopid(0.9, 0.2, 0.3, tf=0.2)
    plant, pid = (
        model.to_control(),
        0.9 + control.tf([0.2], [1, 0]) + control.tf([0.3, 0], [0.2, 1]),
    )
    if period:
        plant, pid = plant.sample(period), pid.sample(period, "tustin")
    omega = np.geomspace(0.02, 30, 3000)
    response = control.frd(plant * pid, omega, smooth=True)
    gain, phase, _, at_gain, at_phase, _ = control.stability_margins(response)
    values = response.frdata.ravel()
    ours = judge(model, law, period).margins
    assert (ours.gain, ours.phase_deg, ours.phase_crossover, ours.crossover) == pytest.approx(
        (gain, phase, at_gain, at_phase), rel=1e-3
    )
    assert ours.ms == pytest.approx(abs(1 / (1 + values)).max(), rel=1e-3)
    assert ours.mt == pytest.approx(max(1, abs(values / (1 + values)).max()), rel=1e-3)
    assert ours.delay == pytest.approx(np.radians(phase) / at_phase, rel=1e-3)


def test_an_unstable_model_has_a_lower_gain_margin():
    assert judge(parse_model("1/(s-1)"), Fopid(4)).margins.gain_low == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("text", "law", "stable"),
    [
        ("exp(-s)/s", Fopid(0.999 * np.pi / 2), True),
        ("exp(-s)/s", Fopid(1.001 * np.pi / 2), False),
        ("exp(-1e5*s)/(s+1)", Fopid(0.3, 2e-6), True),
        ("exp(-1e5*s)/(s+1)", Fopid(1.01), False),
        ("exp(-1.1*s)/(s-1)", Fopid(1.01), False),
        ("exp(-0.01*s)/(s+1)", Fopid(1, kd=1.1), False),
        ("1/(s+1)^30", Fopid(0.999 / np.cos(np.pi / 30) ** 30), True),
        ("1/(s+1)^30", Fopid(1.001 / np.cos(np.pi / 30) ** 30), False),
        ("1/s^2", Fopid(1), False),
        ("1/s", Fopid(0), False),
        ("s/(s+1)", Fopid(1, 1), False),
        ("1/(s^2+1)", TransferFunction([1, 0, 1], [1, 2, 1]), False),
        ("(s-1)/((s-1)*(s+2))", Fopid(1), False),
        ("1/(s^2+1)^3", Fopid(1), None),
    ],
)
def test_hard_cases_with_known_answers(text, law, stable):
    assert judge(parse_model(text), law).stable is stable


def test_periods_without_a_limit_and_without_hope():
    assert longest_stable_period(parse_model("1/(s+1)"), Fopid(0.5)) == np.inf
    assert longest_stable_period(parse_model("1/(s+1)"), Fopid(-2)) is None


def bank_on_the_heater(law, period, ticks):
    """The real bank around the heater's closed-form step response."""
    late = np.maximum(period * np.arange(ticks + 1) - 1.93, 0)
    pulse = np.diff(66.16 * (1 - erfcx(np.sqrt(late) / 12.72)))
    unlimited = loop(law, period=period, out=Output("L.out"), setpoint="L.sp")
    bench = Bench([unlimited], {"L.pv": 0.0, "L.sp": 0.0, "L.out": 0.0})
    bench.step()
    pv, out = np.zeros((2, ticks))
    for k in range(ticks):
        pv[k] = out[:k][::-1] @ pulse[:k]
        out[k] = bench.step({"L.sp": 1.0, "L.pv": pv[k]})["L.out"]
    return pv, out


@pytest.mark.parametrize(
    "law",
    [
        replace(NEWTON, p_weight=0.5, prefilter=Prefilter([2, 1], [9, 4, 1])),
        Localization(0.1567, 1.274, 14.49),
        TransferFunction([0.03, 0.02, 0.01], [1, 1, 2, 0]),
        replace(LAWS["lag"][0], k=0.05),
    ],
)
def test_the_sampled_step_is_what_the_bank_does(law):
    _, pv, out = ClosedLoop(heater, law, 0.5).step(100)
    assert np.array([pv, out]) == pytest.approx(
        np.array(bank_on_the_heater(law, 0.5, len(pv))), abs=1e-5
    )


@pytest.mark.parametrize(("share", "grows"), [(0.98, False), (1.02, True)])
def test_the_bank_turns_unstable_at_the_sampled_gain_margin(share, grows):
    factor = share * judge(heater, NEWTON, 0.5).margins.gain
    law = replace(NEWTON, **{name: factor * getattr(NEWTON, name) for name in ("kp", "ki", "kd")})
    swing = abs(np.diff(bank_on_the_heater(law, 0.5, 800)[0]))
    assert (swing[-100:].max() > swing[300:400].max()) == grows
    assert judge(heater, law, 0.5).stable != grows
