"""Relative gains, zeros and the choice of inputs, against the literature and closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from controllers import ProcessMatrix
from controllers.tuning import pair, plan
from tests.support.coupled import COLUMN, MINIMUM_PHASE, NON_MINIMUM_PHASE, process, tank_model


def paired(rows):
    return pair(ProcessMatrix.parse(rows))


def lags(gains):
    return [[f"{x}/(10*s+1)" if x else "0" for x in row] for row in gains]


def test_the_column():
    found = paired(COLUMN)
    assert found.pairing == (0, 1)
    assert [found.rga[0, 0], found.niederlinski((0, 1))] == pytest.approx(
        [2.0094, 0.4977], abs=5e-5
    )
    norm = 2.0094 + 1.0094  # for 2 by 2, the least condition number follows from ‖Λ‖₁
    assert found.scaled_condition_number == pytest.approx(norm + (norm**2 - 1) ** 0.5, rel=1e-3)
    assert (found.zeros.size, found.advice[0]) == (0, True)


@pytest.mark.parametrize(
    ("setting", "rga", "pairing", "zeros"),
    [(MINIMUM_PHASE, 1.4, (0, 1), []), (NON_MINIMUM_PHASE, -0.636, (1, 0), [0.0128])],
)
def test_the_tank(setting, rga, pairing, zeros):
    found = paired(tank_model(setting))
    assert (found.rga[0, 0], found.pairing) == (pytest.approx(rga, abs=5e-4), pairing)
    assert found.zeros.tolist() == pytest.approx(zeros, abs=5e-5)
    assert found.advice[0] == (not zeros)


def test_a_zero_that_dead_time_and_a_fractional_order_make():
    found = paired([["1/(s+1)", "2*exp(-3*s)/(s^0.5+1)"], ["1/(s+1)", "1/(s+1)"]])
    zero = brentq(lambda s: 1 / (s + 1) - 2 * np.exp(-3 * s) / (s**0.5 + 1), 0, 5)
    assert found.zeros[0] == pytest.approx(zero)


@pytest.mark.parametrize(
    ("rows", "rga"),
    [
        ([["2/s", "-1/s"], ["1/(s+1)", "1/(s+1)"]], 2 / 3),
        ([["2/s", "-1/(s+1)"], ["1/s", "1/(s+1)"]], 2 / 3),
        ([["1/(s+1)", "1/s^0.5"], ["1/(s+1)", "5/(s+1)"]], 0),
    ],
)
def test_relative_gains_of_integrating_elements_are_the_limit(rows, rga):
    assert paired(rows).rga[0, 0] == pytest.approx(rga)


def test_units_change_nothing_but_the_plain_condition_number():
    gains = np.array([[1, 0.4, -0.7], [2, -0.3, 0.1], [0.2, 1.5, 0.6]])
    plain, scaled = (paired(lags(gains * x)) for x in (1, np.outer([1e5, 1, 1e-4], [1, 1e-3, 50])))
    assert scaled.rga == pytest.approx(gains * np.linalg.inv(gains).T)
    assert scaled.pairing == plain.pairing == (2, 0, 1)
    assert scaled.scaled_condition_number == pytest.approx(plain.scaled_condition_number, rel=1e-3)


def test_eight_shuffled_inputs_find_their_outputs():
    random = np.random.default_rng(0)
    order, gains = random.permutation(8), random.uniform(-0.15, 0.15, (8, 8))
    gains[range(8), order] = random.choice([-1, 1], 8)
    assert paired(lags(gains)).pairing == tuple(order)


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ([[1, 0], [0, 1]], "nothing to decouple"),
        ([[1, 0], [3, 1]], "one way"),
        ([[1, 0.1], [0.2, 1]], "hardly"),
        ([[87.8, -86.4], [108.2, -109.6]], "risky"),
    ],
)
def test_advice_against_a_decoupler(gains, words):
    worth, text = paired(lags(gains)).advice
    assert not worth
    assert words in text


@pytest.mark.parametrize(
    ("gains", "inputs"),
    [([[1, 0.5, 9], [0.2, 1, 1]], ["u1", "u2"]), ([[1, 2, 0.1], [1, 2.001, 1]], ["u1", "u3"])],
)
def test_the_first_inputs_are_taken_unless_they_act_alike(gains, inputs):
    assert plan([process(lags(gains))]).inputs == inputs


@pytest.mark.parametrize(
    ("gains", "given", "words"),
    [
        ([[1, 2], [2, 4]], {}, "singular"),
        ([[1, 2], [0, 0]], {}, "singular"),
        ([[1, 2], [2, 1], [1, 1]], {}, "choose 2 of the outputs"),
        ([[1, 0], [2, 1]], {"y1": "u2"}, "u2 does not move y1"),
        ([[1, 3], [2, 1]], {"y1": "u2", "y2": "u2"}, "two outputs"),
        ([[1, 3], [2, 1]], {"y1": "steam"}, "steam is not among the inputs"),
    ],
)
def test_what_cannot_be_paired(gains, given, words):
    with pytest.raises(ValueError, match=words):
        plan([process(lags(gains))], pairing=given)
