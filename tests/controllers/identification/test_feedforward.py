from dataclasses import astuple

import pytest

from controllers import parse_model
from controllers.identification.feedforward import design_feedforward


def design(valve, disturbance):
    return design_feedforward("d", parse_model(valve), parse_model(disturbance))


@pytest.mark.parametrize(
    ("valve", "disturbance", "expected"),
    [
        ("-2*exp(-3*s)/(10*s+1)", "exp(-7*s)/(30*s+1)", (0.5, 10, 30, 4)),
        ("0.02/(s*(5*s+1))", "0.01*exp(-2*s)/(s*(8*s+1))", (-0.5, 5, 8, 2)),
        ("0.02/s", "-0.01/s", (0.5, 0, 0, 0)),
    ],
)
def test_first_order_elements_cancel_exactly(valve, disturbance, expected):
    found = design(valve, disturbance)
    assert astuple(found.feedforward)[1:] == pytest.approx(expected)
    assert (found.late_by, found.approximate) == (0, False)
    assert found.remainder < 1e-4


def test_a_disturbance_that_arrives_first():
    found = design("2*exp(-9*s)/(10*s+1)", "exp(-4*s)/(10*s+1)")
    assert (found.late_by, found.feedforward.dead_time) == (5, 0)
    assert found.remainder == pytest.approx(0.3935, abs=0.005)  # 1 - exp(-5/10)


def test_a_shared_lag_cancels():
    found = design("2/((10*s+1)*(4*s+1))", "exp(-3*s)/((30*s+1)*(4*s+1))")
    assert astuple(found.feedforward)[1:] == pytest.approx((-0.5, 10, 30, 3), rel=0.01)


@pytest.mark.parametrize(
    ("valve", "disturbance"),
    [
        ("2/(10*s+1)", "exp(-3*s)/((30*s+1)*(20*s+1))"),
        ("2/(5*s^0.8+1)", "exp(-3*s)/(30*s+1)"),
        ("0.02/(s*(5*s+1))", "0.01*exp(-9*s)/s"),
    ],
)
def test_other_elements_are_approximated(valve, disturbance):
    found = design(valve, disturbance)
    assert found.approximate
    assert found.feedforward.gain == -0.5
    assert found.feedforward.lead <= 10 * found.feedforward.lag
    assert 0 < found.remainder < 0.08


def test_no_gain_balances_an_integrator_against_a_lag():
    with pytest.raises(ValueError, match="only the disturbance's effect integrates"):
        design("2/(10*s+1)", "0.01/s")
