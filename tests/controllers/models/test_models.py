import control
import mpmath
import numpy as np
import pytest
from scipy import signal

from controllers import Fopid, Prefilter, ProcessModel, parse_model
from tests.support.banks import respond
from tests.support.papers import HEATER, SLUDGE, SUPERHEATER, heater, motor, sopdt

S = np.array([0.01j, 0.3 + 2j, 40j])


def test_the_heaters_open_loop_step():
    printed = [9.147, 13.855, 26.908, 33.304, 47.345, 55.924]
    assert heater.step_response([5, 10, 50, 100, 500, 2000]) == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize("text", [SLUDGE, "1/(s*(s+1))", "(1-2*s)/(s^2+0.1*s+1)", "(s+3)/(s-0.5)"])
def test_rational_steps_match_scipy(text):
    model, times = parse_model(text), np.linspace(0, 30, 301)
    expected = signal.step(model.polynomials, T=times)[1]
    assert model.step_response(times)[1:] == pytest.approx(expected[1:], rel=1e-4, abs=2e-4)


def test_an_unstable_fractional_step_matches_its_series():
    # Mittag-Leffler: the step of 1/(s^a - 2) is the sum of 2^k·t^(a(k+1))/Γ(a(k+1) + 1).
    expected = mpmath.nsum(
        lambda k: 2**k * 8 ** (1.5 * (k + 1)) / mpmath.gamma(1.5 * k + 2.5), [0, 200]
    )
    assert parse_model("1/(s^1.5-2)").step_response(8) == pytest.approx(float(expected), rel=1e-4)


@pytest.mark.parametrize("text", [HEATER, SUPERHEATER[50], "-2/s", "3/s^1.5", "1e-7*s-s^0.3", "4"])
def test_a_printed_model_reads_back(text):
    model = parse_model(text)
    assert parse_model(f"{model:.17}")(S) == pytest.approx(model(S), rel=1e-12)


@pytest.mark.parametrize("orders", [(0, 1), (1, 1), (1, 2), (3, 5), (8, 8)])
def test_pade_matches_python_control(orders):
    expected = control.tf(*control.pade(2.5, orders[1], orders[0]))
    assert parse_model("exp(-2.5*s)").pade(*orders)(S) == pytest.approx(expected(S))


def test_lags_stand_in_for_the_dead_time():
    assert parse_model("exp(-3*s)").lags(4)(S) == pytest.approx((0.75 * S + 1) ** -4)


def test_to_python_control_and_back():
    assert motor.to_control()(S) == pytest.approx(motor(S))
    back = ProcessModel.from_control(control.ss(motor.to_control()), dead_time=2)
    assert back(S) == pytest.approx(motor(S) * np.exp(-2 * S))
    for model, cause in ((sopdt, "no dead time"), (heater.pade(1), "whole powers")):
        with pytest.raises(ValueError, match=cause):
            model.to_control()
    with pytest.raises(ValueError, match="continuous"):
        ProcessModel.from_control(control.tf([1], [1, -0.5], 0.1))


@pytest.mark.parametrize(
    ("text", "cause"), [("1e-200/(s+1)", "outside 1e-150"), ("exp(-1e10*s)", "dead time is above")]
)
def test_sizes_have_limits(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_model(text)


def test_a_prefilter_shapes_the_setpoint_and_not_the_pv():
    law, times = Fopid(kp=2, prefilter=Prefilter([1, 1], [4, 1])), 0.1 * np.arange(100) + 0.05
    assert respond(law, np.ones(100)) == pytest.approx(2 - 1.5 * np.exp(-times / 4), abs=1e-3)
    assert respond(law, np.zeros(3), np.ones(3)) == pytest.approx([-2, -2, -2])


@pytest.mark.parametrize(
    ("num", "den", "cause"),
    [
        ([2], [4, 1], "miss its setpoint"),
        ([1], [-4, 1], "stable"),
        ([1], [1, 0, 1], "stable"),
        ([1, 1], [1], "num no more"),
        ([], [], "num no more"),
        ([1, 1], [0, 1], "start with 0"),
    ],
)
def test_a_faulty_prefilter_is_refused(num, den, cause):
    with pytest.raises(ValueError, match=cause):
        Prefilter(num, den)
