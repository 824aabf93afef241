"""Designs for coupled loops, against published figures and a plain simulation."""

from itertools import product

import numpy as np
import pytest

from controllers.tuning import NoDesignError, decouple_process, multiloop, plan
from controllers.tuning.coupled.figures import responses_of, worst_gain_error
from tests.support.coupled import COLUMN, COLUMN_GAINS, NON_MINIMUM_PHASE, process, tank_model

LAGS, DELAYS = np.array([[1002, 1260], [654, 864]]), np.array([[60, 180], [420, 180]])
ILL_CONDITIONED = [
    ["87.8*exp(-s)/(75*s+1)", "-86.4*exp(-s)/(75*s+1)"],
    ["108.2*exp(-s)/(75*s+1)", "-109.6*exp(-s)/(75*s+1)"],
]


@pytest.fixture(scope="module")
def column():
    return plan([process(COLUMN)])


def simulated_column(design, setpoints=(0, 0), loads=(0, 0)):
    """The errors over 600 min, of Tustin PIs at 6 s."""
    kp, ki = design.gains * design.structure.signs
    kept, late = np.exp(-6 / LAGS), DELAYS // 6
    states, integral = np.zeros((2, 2)), np.zeros(2)
    valves, errors = np.zeros((6100, 2)), np.zeros((6000, 2))
    for tick in range(6000):
        errors[tick] = error = setpoints - states.sum(axis=1)
        valves[tick] = kp * error + ki * (integral + 3 * error) + loads
        integral += 6 * error
        states = kept * states + (1 - kept) * COLUMN_GAINS * valves[tick - late, [0, 1]]
    return errors


def test_blt_gives_luybens_gains(column):
    design = multiloop(column, 6, method="blt")
    kc, ki = design.gains
    assert design.details["f"] == pytest.approx(2.545, abs=5e-4)
    assert kc * design.structure.signs == pytest.approx([0.375, -0.0754], rel=1e-3)
    assert kc / ki / 60 == pytest.approx([8.286, 23.61], rel=1e-3)
    assert (design.ok, design.ms) == (True, pytest.approx(2.14, abs=0.01))
    assert multiloop(column, 6, ms=1.8, method="blt").ms == pytest.approx(1.795, abs=0.005)


def test_the_default_beats_blt_at_a_lower_ms_and_its_figures_are_true(column):
    design = multiloop(column, 6)
    assert 1.58 < design.verdict.margins.ms <= 1.6
    found = responses_of(design)
    steps = np.transpose(
        [np.trapezoid(abs(simulated_column(design, x)), dx=6, axis=0) for x in np.eye(2)]
    )
    assert found.setpoint_iae == pytest.approx(steps, rel=2e-3)
    assert steps.sum() / 60 < 0.75 * (4.590 + 16.76 + 32.46 + 3.374)
    size = abs(simulated_column(design, loads=(0, 1))[:, 1])
    last = np.flatnonzero(size > 0.02 * size.max())[-1]
    load = found.loads[1]
    assert [load.iae, load.peak, load.recovery_time] == pytest.approx(
        [6 * size.sum(), size.max(), 6 * last], rel=5e-3
    )


def test_the_inverted_decoupler_matches_the_published_design(column):
    design = decouple_process(column, 6)
    assert design.verdict.margins.ms <= 1.6
    iae = responses_of(design).setpoint_iae / 60
    assert (iae.diagonal() < 1.01 * np.array([2.218, 6.539])).all()
    assert max(iae[0, 1], iae[1, 0]) < 0.05


def test_a_static_decoupler_is_tuned_on_the_true_dynamics(column):
    design = decouple_process(column, 6, ms=1.99, kind="static")
    assert design.verdict.margins.ms <= 1.99
    top, bottom = responses_of(design).setpoint_iae.sum(axis=1) / 60
    assert top * bottom < (5.089 + 2.328) * (4.883 + 14.00)


def test_a_decoupler_that_cancels_a_zero_is_refused():
    with pytest.raises(NoDesignError, match=r"right half-plane, at \+0.0128/s.*tune multiloop"):
        decouple_process(plan([process(tank_model(NON_MINIMUM_PHASE))]))


def test_an_inner_loop_with_too_much_gain_is_refused():
    own, cross = "1/(20*s+1)", "0.6*exp(-s)/(5*s+1)"  # (0.6·20/5)² round the loop: 2.4 a step
    given = plan([process([[own, cross], [f"-{cross}", own]])], pairing={"y1": "u1"})
    with pytest.raises(NoDesignError, match=r"gain of 2.\d+ at high frequency"):
        decouple_process(given, 0.1)


def test_another_pairing_is_taken_where_only_that_is_stable_inside():
    rows = [
        ["1*exp(-9*s)/(9*s+1)", "1*exp(-s)/(5*s+1)"],
        ["-0.8*exp(-s)/(5*s+1)", "1*exp(-9*s)/(9*s+1)"],
    ]
    design = decouple_process(plan([process(rows)]), 0.5)
    assert (design.ok, design.structure.valves) == (True, ["u2", "u1"])
    with pytest.raises(NoDesignError, match="Pair y1 with u2"):
        decouple_process(plan([process(rows)], pairing={"y1": "u1"}), 0.5)


def test_a_negative_niederlinski_index_is_refused():
    rows = [["1/(10*s+1)", "2/(10*s+1)"], ["2/(10*s+1)", "1/(10*s+1)"]]
    with pytest.raises(NoDesignError, match="index of this pairing is -3"):
        multiloop(plan([process(rows)], pairing={"y1": "u1"}))


def test_the_worst_gain_error_is_the_worst_of_all_corners():
    design = decouple_process(plan([process(ILL_CONDITIONED)]), 0.5, kind="static")
    corners = product((0.9, 1.1), repeat=2)
    worst = max(design.structure.judge(design.gains, x).margins.ms for x in corners)
    assert worst_gain_error(design).verdict.margins.ms == pytest.approx(worst, rel=1e-3)
    assert worst > 5 * design.ms


def test_units_alone_move_the_limit_to_the_balanced_ms():
    rows = [["228.7/(5*s+1)", "140.3/(5*s+1)"], ["0.87/(5*s+1)", "-0.425/(5*s+1)"]]
    design = multiloop(plan([process(rows)]), 0.1)
    assert (design.ok, design.balanced) == (True, True)
    assert design.verdict.margins.ms_balanced <= 1.6 < 20 < design.verdict.margins.ms


@pytest.mark.slow
@pytest.mark.parametrize("designer", [multiloop, decouple_process])
@pytest.mark.parametrize(
    "rows",
    [
        [
            ["0.02*exp(-2*s)/s", "-0.01*exp(-4*s)/s"],
            ["0.5*exp(-5*s)/(20*s+1)", "exp(-3*s)/(15*s+1)"],
        ],
        [
            ["2*exp(-2*s)/(12*s^0.7+1)", "0"],
            ["-0.9*exp(-3*s)/(10*s^0.9+1)", "-exp(-s)/(8*s^0.6+1)"],
        ],
    ],
    ids=["integrating", "fractional"],
)
def test_other_kinds_of_element_use_up_the_limit(designer, rows):
    design = designer(plan([process(rows)]), ms=1.5)
    assert 1.48 < design.verdict.margins.ms <= 1.5
    assert all(design.verdict.integrity.values())
