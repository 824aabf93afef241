"""The compiled Smith predictor and the other elements, against independent calculations."""

import math

import numpy as np
import pytest
from scipy import integrate, signal, special

from controllers import SmithPredictor, parse_model
from controllers.laws.elements import Delay, PvFilter


def predictor(lag, dead_time=10):
    return SmithPredictor(parse_model(f"exp(-{dead_time}*s)*{lag}"))


def fast_response(prediction, outputs):
    """At the tick after each output, from rest."""
    transient, fast = prediction.transient, []
    state = np.zeros(len(transient.gain))
    for output, change in zip(outputs, np.diff(outputs, prepend=0), strict=True):
        state = state + transient.change @ state + transient.gain * change
        fast.append(prediction.static_gain * output + transient.taps @ state)
    return np.array(fast)


@pytest.mark.parametrize("period", [0.05, 0.7, 5])
@pytest.mark.parametrize(
    "lag",
    [
        "-2/(10*s+1)",
        "1/(s+1)^8",
        "1/(s+1)^15",
        "(1-5*s)/(s^2+0.1*s+1)^3",
        "1/(s^2+1e-4*s+1)",
        "(3*s+1)/(s+1)",
        "s/(s+1)^2",
        "1/((1e-5*s+1)*(5*s+1))",
        "1/((s+1)*(1.06*s+1)*(1.12*s+1)*(1.2*s+1))",
    ],
)
def test_a_rational_model_is_held_exactly(lag, period):
    outputs = np.random.default_rng(1).normal(size=200)
    a, b, c, d, _ = signal.cont2discrete(signal.tf2ss(*parse_model(lag).polynomials), period)
    state, expected = np.zeros(len(a)), []
    for output in outputs:
        state = a @ state + b[:, 0] * output
        expected.append(c[0] @ state + d[0, 0] * output)
    found = fast_response(predictor(lag).compile(period), outputs)
    assert found == pytest.approx(expected, abs=1e-7 * np.abs(expected).max())


def test_a_pure_dead_time_has_no_state():
    prediction = predictor("2.5", dead_time=0.3).compile(0.1)
    assert (prediction.static_gain, prediction.delay, prediction.transient.gain.size) == (2.5, 3, 0)


def test_a_half_order_lag_follows_its_closed_form():
    times = 0.5 * np.arange(1, 5001)
    found = fast_response(predictor("3/(4*s^0.5+1)").compile(0.5), np.ones(len(times)))
    assert found == pytest.approx(3 * (1 - special.erfcx(np.sqrt(times) / 4)), abs=1e-4)


@pytest.mark.parametrize(
    "lag",
    [
        "1/(39.69*s^1.26+0.598)",
        "1/(0.8*s^2.2+0.5*s^0.9+1)",
        "1/(14994*s^1.31+6009.5*s^0.97+1.69)",
        "(1-2*s^0.7)/(s^1.4+3*s^0.6+1)",
        "1/(s^1.5+1)^3",
        "1/((5*s+1)^6*(s^0.5+1))",
    ],
)
def test_a_fractional_model_follows_its_fourier_integral(lag):
    model, prediction = parse_model(lag), predictor(lag).compile(0.5)

    def step(time):
        def spectrum(omega):
            return float(model(1j * omega).real) / omega

        near = integrate.quad(lambda w: spectrum(w) * math.sin(w * time), 0, 3, limit=500)[0]
        far = integrate.quad(spectrum, 3, np.inf, weight="sin", wvar=time)[0]
        return (near + far) * 2 / math.pi

    ticks = np.array([1, 7, 30, 120])
    expected = [step(0.5 * tick) for tick in ticks]
    found = fast_response(prediction, np.ones(120))[ticks - 1]
    assert found == pytest.approx(expected, abs=2e-4 * np.abs(expected).max())
    assert prediction.static_gain == pytest.approx(model(1e-200).real, rel=1e-15)
    assert np.linalg.eigvals(prediction.transient.change).real.max() < 0


@pytest.mark.parametrize("lag", ["2", "(1-s)/((s+1)^3*(s^2+s+1))", "1/(9*s^1.26+1)"])
def test_the_linear_part_is_the_transform_of_what_runs(lag):
    smith, ticks = predictor(lag, dead_time=2.6), np.arange(400)
    fast = np.append(0, fast_response(smith.compile(0.5), (ticks == 0)[:-1] * 1.0))
    correction = fast - np.interp(ticks - 5.2, ticks, fast)
    s = 0.2 + 1j * np.linspace(0, 6, 7)
    expected = np.exp(-np.outer(s, 0.5 * ticks)) @ correction
    assert smith.linear_part(0.5).bypass(s) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("exp(-s)/s", "offset under load"),
        ("exp(-s)/(s^0.5*(s+1))", "offset under load"),
        ("exp(-s)/(5*s-1)", "unstable or undamped"),
        ("exp(-s)/(s^2+1)", "unstable or undamped"),
        ("exp(-s)/(s^2.1+1)", "unstable or undamped"),
        ("1/(s+1)", "needs a model with dead time"),
        ("exp(-s)*(s+1)", "improper"),
        ("exp(-1001*s)/(s+1)", "lengthen the period to 0.1001 s"),
        ("exp(-s)/(s^1.9+1)^10", "misses the model"),
    ],
)
def test_it_is_refused_where_it_cannot_work(model, reason):
    with pytest.raises(ValueError, match=reason):
        SmithPredictor(parse_model(model)).compile(0.1)


def test_equal_predictors_share_their_compilation():
    first, second = predictor("1/(s^0.5+1)"), predictor("1/(1+s^0.5)")
    assert (first, hash(first), repr(first)) == (second, hash(second), repr(second))
    assert first.compile(1.0) is second.compile(1.0)


def test_the_pv_filter_is_its_difference_equation():
    pole, omega = math.exp(-0.5 / 3), np.linspace(0, 6, 7)
    expected = signal.freqz([1 - pole], [1, -pole], omega * 0.5)[1]
    assert PvFilter(3).linear_part(0.5).series(1j * omega) == pytest.approx(expected)
    assert PvFilter(0).linear_part(0.5).series(1j * omega) == pytest.approx(np.ones(7))


@pytest.mark.parametrize("kind", [Delay, PvFilter])
@pytest.mark.parametrize("seconds", [-1, math.nan, math.inf])
def test_a_time_must_be_finite_and_not_negative(kind, seconds):
    with pytest.raises(ValueError, match="finite and not negative"):
        kind(seconds)
