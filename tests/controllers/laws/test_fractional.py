import math

import numpy as np
import pytest

from controllers import Fopid, grunwald_letnikov
from tests.support.banks import respond

ORDERS = [0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.01, 1.3, 1.6, 1.9]


def frequency_response(sampled, z):
    """Of x += change·x + gain·input, straight from the matrices that the bank is loaded with."""
    identity = np.eye(len(sampled.gain))
    matrices = identity - (identity + sampled.change) / z[:, None, None]
    return np.linalg.solve(matrices, sampled.gain) @ sampled.taps


@pytest.mark.figure
@pytest.mark.parametrize("period", [0.001, 0.1, 10])
@pytest.mark.parametrize("order", ORDERS)
def test_operator_is_within_a_tenth_of_a_decibel_and_two_degrees(order, period):
    s = 1j * np.logspace(-4, -1, 200) / period
    z, tf = np.exp(s * period), period / 2
    form = Fopid(0, 1, 1, order, order, tf=tf).compile(period)
    integral = frequency_response(form.slow, z) * (1 + 1 / z) / 2
    derivative = form.fast_static + frequency_response(form.fast, z) * (1 - 1 / z)

    for error in (integral / s**-order, derivative * (tf * s + 1) / s**order):
        decibels, degrees = (
            abs(20 * np.log10(abs(error))).max(),
            abs(np.angle(error, deg=True)).max(),
        )
        print(f"{decibels:.3f} dB, {degrees:.2f} degrees")
        assert decibels < 0.1
        assert degrees < 2


@pytest.mark.parametrize("order", [0.3, 0.7, 1.3])
def test_bank_agrees_with_grunwald_letnikov(order):
    period = 0.01
    times = np.arange(1, 1500) * period
    signal = np.sin(0.7 * times) ** 3 + 0.05 * times**2

    integral = respond(Fopid(0, ki=1, lambda_=order), signal, period=period)
    derivative = respond(Fopid(0, kd=1, mu=order, tf=period / 2, d_weight=1), signal, period=period)

    for actual, power in ((integral, -order), (derivative, order)):
        expected = grunwald_letnikov(signal, power, period)
        assert actual == pytest.approx(expected, abs=0.01 * abs(expected).max())


@pytest.mark.parametrize("order", [-1.5, -0.5, 0.5])
def test_grunwald_letnikov_of_a_ramp_is_the_closed_form(order):
    times = np.arange(2001) * 0.001
    exact = times[-1] ** (1 - order) / math.gamma(2 - order)
    assert grunwald_letnikov(times, order, 0.001)[-1] == pytest.approx(exact, rel=2e-3)


def test_grunwald_letnikov_forgets_what_is_past_its_memory():
    impulse = [1, 0, 0, 0, 0]
    assert grunwald_letnikov(impulse, 0.5, 4, memory=3).tolist() == [0.5, -0.25, -0.0625, 0, 0]
    with pytest.raises(ValueError, match="memory"):
        grunwald_letnikov(impulse, 0.5, 1, memory=0)
