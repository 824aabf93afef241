from dataclasses import replace

import numpy as np
import pytest

from controllers import Action, parse_model, tuning
from controllers.analysis import ClosedLoop, judge, step_figures
from controllers.tuning.hinf import uncertainty_bound
from tests.support.papers import SUPERHEATER, heater, motor, sopdt

FOPDT = parse_model("2*exp(-3*s)/(20*s+1)")
LOADS = [parse_model(text) for text in SUPERHEATER.values()]


def gains(result):
    return result.law.kp, result.law.ki, result.law.kd


def test_newton_on_the_heater():
    result = tuning.newton(heater, wc=0.1, pm=60)
    assert gains(result) == pytest.approx((-0.00293395, 0.01030466, 0.05335501), abs=5e-9)
    assert (result.law.lambda_, result.law.mu, result.details["outcome"]) == (0.9, 0.5, "success")


@pytest.mark.parametrize(
    "text", ["2*exp(-s)/s^0.8", "exp(-s)/(s*(5*s^0.7+1))", "-3*exp(-s)/(s+1)^2"]
)
def test_newton_meets_its_three_conditions(text):
    result = tuning.newton(model := parse_model(text), wc=0.1, pm=50)
    s, law = 0.1j * np.array([0.9999, 1, 1.0001]), result.law
    loop = (law.kp + law.ki * s**-law.lambda_ + law.kd * s**law.mu) * model(s)
    loop *= -1 if result.action is Action.DIRECT else 1
    assert loop[1] == pytest.approx(np.exp(np.radians(-130) * 1j))
    assert np.angle(loop[2] / loop[0]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "outcome"),
    [
        ({"gm": 4}, "success"),
        ({"gm": 5}, "low-gain-margin"),
        ({"iterations": 1}, "iteration-limit"),
        ({"lambda_": 1e-14, "mu": 1e-14}, "singular-jacobian"),
    ],
)
def test_newtons_outcomes(options, outcome):
    result = tuning.newton(heater, 0.1, 60, **options)
    assert (result.details["outcome"], bool(result.shortfall)) == (outcome, outcome != "success")


@pytest.mark.parametrize(("late", "order"), [(0.9, 0.7), (1, 0.9), (3.9, 0.9), (4, 1), (6, 1.1)])
def test_f_migo(late, order):
    assert tuning.f_migo(parse_model(f"exp(-{late}*s)/({10 - late}*s^0.5+1)")) == order


MAX_STABILITY = [
    (sopdt, (0.3388, 0.3189), (0.2128, 0.9908, 0.1982), (0.6345, 6.7449, 1.2466, 8.5105)),
    (sopdt.lags(1), (0.3333, 0.2963), (0.2075, 0.9630, 0.1926), (0.4250, 4.1412, 0.6525, 5.6750)),
    (sopdt.pade(1), (0.3385, 0.3178), (0.2125, 0.9898, 0.1980), (0.5755, 6.1731, 1.0970, 7.9592)),
    (sopdt.pade(0, 2), (0.3397, 0.3216), (0.2134, 0.9930, 0.1986), None),
    (
        sopdt.pade(1, 2),
        (0.3388, 0.3190),
        (0.2128, 0.9908, 0.1982),
        (0.6572, 6.8895, 1.2878, 8.6387),
    ),
    (sopdt.lags(2), (0.3366, 0.3088), (0.2104, 0.9776, 0.1955), (0.5000, 5.0625, 0.8438, 6.7500)),
]


@pytest.mark.parametrize("row", MAX_STABILITY)
def test_the_maximal_stability_table(row):
    for form, printed in zip(("p", "pi", "pid"), row[1:], strict=True):
        if printed is None:
            with pytest.raises(ValueError, match="no real J"):
                tuning.max_stability(row[0], form)
            continue
        result = tuning.max_stability(row[0], form)
        assert (result.details["j"], *gains(result)) == pytest.approx(
            (*printed, 0, 0)[:4], abs=5.1e-5
        )


def test_the_degree_achieved_counts_the_other_poles():
    result = tuning.max_stability(motor, "p")
    poles = np.roots(np.polyadd([0.006466, 0.09387, 0.1956, 1], [1.415 * result.law.kp]))
    assert result.details["degree"] == pytest.approx(-poles.real.max(), abs=1e-6)
    result = tuning.max_stability(
        ringing := parse_model("1/((9*s+1)*(5*s+1)*(s^2+0.02*s+1))"), "pi"
    )
    poles = np.roots(np.polyadd([*ringing.polynomials[1], 0], [result.law.kp, result.law.ki]))
    assert result.details["degree"] == pytest.approx(-poles.real.max())
    assert result.details["degree"] < result.details["j"] / 2


def test_the_step_of_the_maximal_stability_pid():
    law = replace(tuning.max_stability(sopdt).law, d_weight=1)
    step = step_figures(ClosedLoop(sopdt, law), band=0.05)
    assert (step.overshoot_percent, step.settling_time) == pytest.approx((12.5, 9.2), abs=0.051)


@pytest.mark.parametrize(
    ("rule", "form", "factor", "ti", "td"),
    [
        (tuning.ziegler_nichols, "p", 1, np.inf, 0),
        (tuning.ziegler_nichols, "pi", 0.9, 9, 0),
        (tuning.ziegler_nichols, "pid", 1.2, 6, 1.5),
        (tuning.chien_hrones_reswick, "p", 0.3, np.inf, 0),
        (tuning.chien_hrones_reswick, "pi", 0.35, 24, 0),
        (tuning.chien_hrones_reswick, "pid", 0.6, 20, 1.5),
    ],
)
def test_the_reaction_curve_rules(rule, form, factor, ti, td):
    kp = factor / 0.3
    assert gains(rule(FOPDT, form)) == pytest.approx((kp, kp / ti, kp * td))
    direct = rule(FOPDT * -1, form)
    assert (direct.law, direct.action) == (rule(FOPDT, form).law, Action.DIRECT)


def test_the_tangent_of_two_equal_lags():
    details = tuning.ziegler_nichols(parse_model("1/(s+1)^2")).details
    assert (details["dead_time"], details["slope"]) == pytest.approx((3 - np.e, 1 / np.e), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "form", "kc", "ti", "td"),
    [
        ("1/((s+1)*(0.2*s+1))", "pi", 5.5, 0.8, 0),  # half rule: 1.1 and 0.1
        ("1/(s+1)^4", "pi", 0.3, 1.5, 0),  # 1.5 and 2.5
        ("1/(s+1)^4", "pid", 0.5, 1.5, 1),  # 1.5, 1 and 1.5
        ("(1-2*s)/(10*s+1)", "pi", 2.5, 10, 0),
        ("0.1*exp(-2*s)/s", "pi", 2.5, 16, 0),
        ("exp(-s)/(s*(4*s+1))", "pid", 0.5, 8, 4),
    ],
)
def test_simc(text, form, kc, ti, td):
    expected = kc * (1 + td / ti), kc / ti, kc * td
    assert gains(tuning.simc(parse_model(text), form)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("text", ["3/((9*s+1)*(4*s+1)*(s+1))", "1/(s*(s+1))", f"{motor}"])
def test_the_technical_optimum_overshoots_by_its_4_3_percent(text):
    model = parse_model(text)
    step = step_figures(ClosedLoop(model, tuning.technical_optimum(model).law))
    assert step.overshoot_percent == pytest.approx(100 * np.exp(-np.pi), abs=0.01)


def test_root_locus_cancels_the_motors_resonance_and_spends_the_overshoot():
    law = tuning.root_locus(motor, overshoot=5).law
    zeros = np.roots([law.kd + law.tf * law.kp, law.kp + law.tf * law.ki, law.ki])
    poles = np.roots([0.006466, 0.09387, 0.1956, 1])
    assert np.sort(zeros) == pytest.approx(np.sort(poles[poles.imag != 0]))
    assert 4.3 < step_figures(ClosedLoop(motor, law)).overshoot_percent <= 5


def test_hinf_gives_equation_3_4_without_the_fast_pole():
    result = tuning.hinf([motor], w1=parse_model("(0.1*s+10)/(s+1e-4)"), w2=parse_model("2"))
    s = 1j * np.geomspace(0.1, 10, 50)
    printed = np.polyval([3086, 44810, 93370, 477300], s) / np.polyval(
        [1, 1873, 36180, 203900, 20.39], s
    )
    assert result.details["gamma"] == pytest.approx(3.329, abs=5e-4)
    assert abs(result.law.rational(s)) == pytest.approx(abs(printed), rel=0.002)
    assert judge(motor, result.law, period=0.05).stable


def test_hinf_covers_several_models():
    s = 1j * np.geomspace(1e-4, 0.1, 200)
    bound = abs(uncertainty_bound(LOADS, 0.006)(s))
    assert all((abs(model(s) / LOADS[0](s) - 1) <= bound).all() for model in LOADS)
    law = tuning.hinf(LOADS, period=1).law
    assert all(judge(model, law, period=1).stable for model in LOADS)


def test_hinf_gives_up_where_the_solvers_own_search_would_not():
    with pytest.raises(ValueError, match="found no controller"):
        tuning.hinf([parse_model("(s-1.000001)/((s-1)*(s+2))")])


@pytest.mark.parametrize(("models", "settling", "order"), [(LOADS, 700, 2), ([sopdt], 15, 3)])
def test_localization_meets_a_settling_time(models, settling, order):
    result = tuning.localization(models, settling, order)
    steps = [step_figures(ClosedLoop(model, result.law)) for model in models]
    assert not result.shortfall
    assert 0.9 * settling < max(step.settling_time for step in steps) <= settling
    assert max(step.overshoot_percent for step in steps) <= 2


def test_localization_says_when_it_cannot():
    assert "the fastest law found" in tuning.localization([sopdt], 2).shortfall


def test_the_turbines_decoupler():
    design = tuning.decouple(-0.2 * np.eye(2), [[45.736, 28.07], [0.174, -0.085]], np.eye(2))
    f = np.array([[0.00969021, 3.20005], [0.0198364, -5.21402]])
    assert design.matrices.f == pytest.approx(f, rel=3e-6)
    assert design.matrices.k == pytest.approx(-0.2 * f, rel=3e-6)
    assert design.relative_gains[0, 0] == pytest.approx(0.4432, abs=5e-5)


@pytest.mark.parametrize(("zero", "sound"), [(-3, True), (1, False), (0, False)])
def test_state_feedback_hides_the_plants_zeros(zero, sound):
    design = tuning.decouple([[0, 1], [-2, -3]], [[0], [1]], [[-zero, 1]])
    assert design.hidden_poles == pytest.approx([zero])
    assert design.sound is sound
