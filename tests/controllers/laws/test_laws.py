import numpy as np
import pytest
from scipy import signal

from controllers import Action, Fopid, LeadLag, Localization, TransferFunction
from controllers.laws.sections import parallel_sections
from tests.support.banks import H_INFINITY, PERIOD, respond

SETPOINTS, PVS = np.random.default_rng(1).normal(size=(2, 200)).cumsum(axis=1)


def tustin(num, den, values):
    """scipy's sampling and filtering, in second-order sections."""
    zeros, poles, gain = np.roots(num), np.roots(den), num[0] / den[0]
    sampled = signal.bilinear_zpk(zeros, poles, gain, 1 / PERIOD)
    return signal.sosfilt(signal.zpk2sos(*sampled), values)


def assert_same(actual, expected):
    assert actual == pytest.approx(expected, abs=1e-7 * abs(expected).max())


@pytest.mark.parametrize(
    ("options", "tf", "b", "c"),
    [({}, 2 * PERIOD, 1, 0), ({"tf": 0.7, "p_weight": 0.4, "d_weight": 1}, 0.7, 0.4, 1)],
)
def test_orders_of_one_give_the_textbook_pid(options, tf, b, c):
    kp, ki, kd, h = 2.0, 0.3, 0.8, PERIOD
    integral = derivative = last_error = last_seen = 0.0
    expected = []
    for r, y in zip(SETPOINTS, PVS, strict=True):
        integral += ki * h * (r - y + last_error) / 2
        derivative = ((2 * tf - h) * derivative + 2 * kd * (c * r - y - last_seen)) / (2 * tf + h)
        last_error, last_seen = r - y, c * r - y
        expected.append(kp * (b * r - y) + integral + derivative)

    actual = respond(Fopid(kp, ki, kd, lambda_=1, mu=1, **options), SETPOINTS, PVS)

    assert actual == pytest.approx(expected, abs=1e-11)


def test_direct_action_turns_the_sign():
    law = Fopid(2, 0.3, 0.8, 0.8, 0.6)
    direct = respond(law, SETPOINTS, PVS, action=Action.DIRECT)
    assert_same(direct, -respond(law, SETPOINTS, PVS))


def test_derivative_filter_may_coincide_with_a_pole_of_the_ladder():
    pole = 1e-6 / PERIOD * 4e6 ** ((2 * 12 - 1 + 0.5) / 26)
    on, beside = (respond(Fopid(0, kd=1, mu=0.5, tf=k / pole), 0 * PVS, PVS) for k in (1, 1.06))
    assert on == pytest.approx(beside, abs=0.03 * abs(on).max())


@pytest.mark.parametrize(
    ("law", "gains"),
    [
        (Localization(3, 0.1, 0.6), (0.06, 0.9, 0.064)),
        (Localization(0.017, 35, 20), (0.9877, 0.010115, 15.246)),
        (Localization(0.008, 4878, 1, order=3), (8.294, 0.0674, 334.56, 4535.2)),
    ],
)
def test_localization_gains_are_the_recomputed_ones(law, gains):
    assert law.parallel_gains == pytest.approx(gains, abs=5e-5, rel=5e-5)


@pytest.mark.parametrize(
    ("order", "wanted", "den"),
    [(2, [1, 2 * 0.3, 0.3**2], [0.8, 1, 0]), (3, [1, 2.7, 2.43, 0.729], [0.64, 1.6, 1, 0])],
)
def test_localization_is_its_transfer_function_behind_its_prefilter(order, wanted, den):
    filtered = tustin([wanted[-1]], wanted, SETPOINTS)
    expected = tustin(5 * np.array(wanted), den, filtered - PVS)
    assert_same(respond(Localization(0.3, 5, 0.8, order), SETPOINTS, PVS), expected)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 1, 1.5, 2])
@pytest.mark.parametrize(("lead", "lag"), [(10, 0.1), (1, 1000), (1.2, 1), (3, 3)])
def test_lead_lag_has_the_fractional_frequency_response(lead, lag, alpha):
    s = 1j * np.logspace(-5, 3, 300)
    law = LeadLag(2, lead, lag, alpha)
    exact = 2 * ((1 + lead * s) / (1 + lag * s)) ** alpha
    assert abs(law.rational(s) / exact - 1).max() < 0.005

    sampled = signal.bilinear_zpk(law.rational.zeros, law.rational.poles, law.rational.gain, 10)
    assert_same(respond(law, SETPOINTS), signal.sosfilt(signal.zpk2sos(*sampled), SETPOINTS))


@pytest.mark.parametrize(
    ("num", "den"),
    [
        pytest.param([3], [2], id="a gain"),
        pytest.param([2, 1], [5, 1], id="lag"),
        pytest.param([-2, 1], [1, 3, 2], id="right half-plane zero"),
        pytest.param([1, 2, 3], [1, 0.4, 4], id="complex poles"),
        pytest.param([1, 1], np.poly([-2] * 6), id="sixfold pole"),
        pytest.param([1], np.poly([-1, -1.000001, -1.07]), id="nearly repeated poles"),
        pytest.param([1, 0, 1], np.polymul([1, 1, 2], [1, 1, 2]), id="repeated complex poles"),
        pytest.param([1, 2, 1], [1, 3, 0, 0], id="double integrator"),
        pytest.param([2, 1, 8], [1, 0, 4], id="resonator"),
        pytest.param([1, 1], [1, -0.1], id="unstable"),
        pytest.param([1, 0], [1, 1], id="washout"),
        pytest.param(H_INFINITY.num, H_INFINITY.den, id="H-infinity"),
    ],
)
def test_transfer_function_agrees_with_scipy(num, den):
    actual = respond(TransferFunction(num, den), SETPOINTS, PVS)
    assert_same(actual, tustin(num, den, SETPOINTS - PVS))


def test_random_transfer_functions_agree_with_scipy_or_are_refused():
    random, refusals = np.random.default_rng(2), []
    for _ in range(40):
        pairs = -(10 ** random.uniform(-2, 1, 4)) * np.exp(1j * random.uniform(0, 1.5, 4))
        pairs = pairs[: random.integers(5)]
        poles = [*pairs, *pairs.conj(), *-(10 ** random.uniform(-2, 1, random.integers(1, 6)))]
        num, den = random.normal(size=len(poles) + 1), np.poly(poles).real
        try:
            actual = respond(TransferFunction(num, den), PVS[:60])
        except ValueError as error:
            refusals.append((abs(num[-1] / den[-1]), str(error)))
        else:
            assert_same(actual, tustin(num, den, PVS[:60]))
    assert 0 < len(refusals) < 10
    assert all(static > 1e5 and "gain spans" in why for static, why in refusals)


def test_only_complex_and_repeated_poles_share_a_section():
    law = TransferFunction([1], np.poly([0, -1, -5, -5, -2 + 1j, -2 - 1j]).real)
    assert sorted(len(section.b) for section in parallel_sections(law.rational)) == [1, 1, 2, 2]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Fopid(np.nan), "kp must be a finite"),
        (lambda: Fopid(1, lambda_=2), "lambda must be between 0 and 2"),
        (lambda: Fopid(1, tf=0.01), "at least half the period"),
        (lambda: Localization(0, 1, 1), "c must be above 0"),
        (lambda: Localization(1, 1, 1, order=4), "order must be 2"),
        (lambda: LeadLag(1, 1, 1, alpha=3), "alpha"),
        (lambda: LeadLag(1, 1e9, 1), "factor"),
        (lambda: TransferFunction([1, 0], [0, 1]), "improper"),
        (lambda: TransferFunction([1], [0]), "not zero"),
        (lambda: TransferFunction([1, 0], [1, 1, 0]), "cancel"),
        (lambda: TransferFunction([1], [1] * 22), "order is above 20"),
        (lambda: TransferFunction([1, 1], [1e-9, 1]), "too fast for a period of 0.1 s"),
    ],
)
def test_impossible_laws_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make().compile(PERIOD)
