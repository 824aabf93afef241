import numpy as np
import pytest
from scipy import signal

from controllers import identify, parse_model

TIME = np.arange(0, 120, 0.25)
MOVES = [(5, 10), (50, -16), (85, 6)]


def respond(num, den, dead_time, moves=MOVES, time=TIME):
    """Input and output about 40 and 300, by scipy's simulation on a fine grid."""
    fine = np.linspace(0, time[-1], 6001)
    step = signal.step((num, den), T=fine)[1]
    u = 40 + sum(size * (time >= at) for at, size in moves)
    return u, 300 + sum(size * np.interp(time - at - dead_time, fine, step) for at, size in moves)


def noisy(y, share=0.005):
    return y + share * y.std() * np.random.default_rng(0).normal(size=len(y))


@pytest.mark.parametrize(
    ("kind", "num", "den", "expected"),
    [
        ("fopdt", [-2], [12, 1], {"gain": -2, "time_constant": 12}),
        ("sopdt", [0.5], [10, 7, 1], {"gain": 0.5, "time_constant": 5, "time_constant_2": 2}),
        ("sopdt", [3], [16, 2.4, 1], {"gain": 3, "time_constant": 4, "damping": 0.3}),
        ("integrating", [0.02], [1, 0], {"gain": 0.02}),
        ("integrating-lag", [0.02], [9, 1, 0], {"gain": 0.02, "time_constant": 9}),
    ],
)
@pytest.mark.slow
def test_it_picks_the_true_kind_and_finds_a_dead_time_between_samples(kind, num, den, expected):
    u, y = respond(num, den, 3.1)
    found = identify(TIME, u, noisy(y, 0.002))
    assert (found.best.kind, found.warnings, len(found.fits)) == (kind, (), 5)
    assert found.best.parameters == pytest.approx(expected | {"dead_time": 3.1}, rel=0.01)
    s = 1j * np.array([0.02, 0.2])
    true = np.polyval(num, s) / np.polyval(den, s) * np.exp(-3.1 * s)
    assert parse_model(str(found.best.model))(s) == pytest.approx(true, rel=0.01)
    residual = np.linalg.norm(noisy(y, 0.002) - found.best.output) / np.linalg.norm(y - y.mean())
    assert found.best.fit_percent == pytest.approx(100 * (1 - residual), abs=0.01)


def test_the_fractional_heater():
    from scipy.special import erfcx  # E(-x) of order 1/2 is erfcx(x)

    time = np.arange(0, 300, 0.5)
    y = 66.16 * (1 - erfcx(np.sqrt(np.maximum(time - 10 - 1.93, 0)) / 12.72))
    best = identify(time, time >= 10, y).best
    assert best.kind == "fractional"
    expected = {"gain": 66.16, "time_constant": 12.72, "alpha": 0.5, "dead_time": 1.93}
    assert best.parameters == pytest.approx(expected, rel=0.001)


@pytest.mark.parametrize("alpha", [0.3, 0.9, 1.4])
def test_other_fractional_orders(alpha):
    y = parse_model(f"2*exp(-1.3*s)/(6*s^{alpha}+1)").step_response(TIME - 5)
    found = identify(TIME, TIME >= 5, y, "fractional").best.parameters
    expected = {"gain": 2, "time_constant": 6, "alpha": alpha, "dead_time": 1.3}
    assert found == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([-6, 2], [24, 11, 1]),
        pytest.param([1.2], [64, 48, 12, 1], marks=pytest.mark.slow),
        pytest.param([1.415], [6.466, 9.387, 1.956, 1], marks=pytest.mark.slow),
    ],
    ids=["inverse response", "equal lags", "resonant"],
)
def test_rational_models_get_the_zeros_that_they_need(num, den):
    u, y = respond(num, den, 1.0)
    best = identify(TIME, u, y, order=len(den) - 1).best
    top, bottom = best.model.polynomials
    assert top == pytest.approx(num, rel=0.01)
    assert bottom == pytest.approx(den, rel=0.01)


def test_a_busy_input_on_uneven_times_with_bad_samples():
    rng = np.random.default_rng(3)
    time = np.cumsum(rng.uniform(0.1, 0.4, 1500))
    moves = [(at, rng.normal()) for at in time[20::12]]
    u, y = respond([1.5], [2, 1], 17.3, moves, time)
    y[100:130] = u[705] = np.nan
    best = identify(time, u, y, "fopdt").best
    expected = {"gain": 1.5, "time_constant": 2, "dead_time": 17.3}
    assert best.parameters == pytest.approx(expected, rel=0.005)
    assert np.isnan(best.output).sum() == 31


def test_a_long_record_of_a_fast_process():
    u = np.repeat(np.random.default_rng(4).choice([0.0, 1], 5000), 10)
    u[:10] = 0
    y = signal.lfilter([0] * 24 + [2 * (1 - np.exp(-1 / 4))], [1, -np.exp(-1 / 4)], u)
    best = identify(np.arange(len(u)), u, noisy(y, 0.05), "fopdt").best
    expected = {"gain": 2, "time_constant": 4, "dead_time": 23}
    assert best.parameters == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_units_do_not_matter(scale):
    u, y = respond([2], [12, 1], 3.1)
    best = identify(1e6 + TIME * scale, u / scale, y * scale, "fopdt").best
    expected = {"gain": 2 * scale**2, "time_constant": 12 * scale, "dead_time": 3.1 * scale}
    assert best.parameters == pytest.approx(expected, rel=0.001)


def test_a_step_before_the_first_row():
    u, y = respond([2], [12, 1], 2, [(0, 10)])
    with pytest.raises(ValueError, match="input never moves from 50"):
        identify(TIME, u, y)
    found = identify(TIME, u, y, "fopdt", input_before=40)
    assert found.best.parameters["gain"] == pytest.approx(2, rel=0.001)


def test_warnings():
    u, y = respond([2], [12, 1], 2)
    assert "fit is poor" in identify(TIME, u, noisy(y, 1), "fopdt").warnings[0]
    assert "extrapolation" in identify(TIME, *respond([2], [200, 1], 2), "fopdt").warnings[0]
    assert "within one sample" in identify(TIME, u, np.append(40, u[:-1]) * 2, "sopdt").warnings[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"kind": "arx"}, "one of integrating, fopdt"),
        ({"kind": "rational"}, "order from 1 to 6"),
        ({"order": 2, "zeros": 2}, "0 to 1 zeros"),
        ({"kind": "fopdt", "order": 2}, "go with the kind rational"),
        ({"y": np.full(len(TIME), 7)}, "output never moves from 7"),
        ({"y": np.where(TIME < 1, TIME, np.nan)}, "there are 4"),
        ({"time": TIME[::-1]}, "time must rise"),
        ({"input_before": np.nan}, "finite"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        identify(**{"time": TIME, "u": TIME > 5, "y": TIME} | arguments)
