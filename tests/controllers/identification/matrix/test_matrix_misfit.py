"""Records that no linear model of the plain kinds fits."""

import numpy as np
import pytest

from tests.support.records import error_of, noise, record_of, steps

TIME = np.arange(600.0)
A = steps(TIME, (20, 3), (120, -6), (220, 3))
B = steps(TIME, (310, 2), (420, -4), (510, 2))
ROW = ["-2*exp(-3*s)/(14*s+1)", "0.9*exp(-5*s)/(22*s+1)"]


def distorted(fault, row=ROW):
    valve = {"asymmetric": np.where(A < 0, 2.5 * A, A), "backlash": A.copy()}.get(fault, A)
    if fault == "backlash":
        for k in range(1, len(A)):
            valve[k] = np.clip(valve[k - 1], A[k] - 1, A[k] + 1)
    record = record_of([row], TIME, [valve, B])
    outputs = np.maximum(record.outputs, 48) if fault == "clipped" else record.outputs
    return record._replace(inputs=np.array([A, B]), outputs=outputs)


@pytest.mark.parametrize("fault", ["clipped", "asymmetric", "backlash"])
def test_misfit_hides_no_element(fault):
    record = distorted(fault)
    found = record.identify()
    faulty, clean = found.elements[0]
    assert faulty.parameters["gain"] < -1
    assert error_of(clean.model, record.plant[0, 1], unit=20) < 0.1
    assert faulty.doubts
    assert clean.doubts
    assert "the residual of y1 is not noise" in found.warnings[0]


def test_misfit_hides_no_small_element():
    found = distorted("asymmetric", [ROW[0], "0.2*exp(-5*s)/(22*s+1)"]).identify()
    assert found.elements[0][1].parameters["gain"] == pytest.approx(0.2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["asymmetric", "backlash"])
def test_misfit_in_a_level_leaves_gains_of_the_right_sign_and_no_wild_size(fault):
    found = distorted(fault, ["0.02*exp(-3*s)/s", "-0.01*exp(-5*s)/s"]).identify()
    first, second = (each.parameters["gain"] for each in found.elements[0])
    assert -100 < second < 0 < first < 100


def test_misfit_makes_no_element():
    assert distorted("asymmetric", [ROW[0], "0"]).identify().model[0, 1] is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_slow_noise_is_no_misfit(seed):
    found = record_of([ROW], TIME, [A, B], 0.1, 20, seed).identify()
    assert "not noise" not in str(found.warnings)


@pytest.mark.parametrize(
    ("element", "kind"),
    [
        ("(1-15*s)*exp(-2*s)/((12*s+1)*(5*s+1))", "rational"),
        pytest.param("(1+25*s)*exp(-2*s)/((9*s+1)*(5*s+1))", "rational", marks=pytest.mark.slow),
        pytest.param(
            "0.02*(1-40*s)*exp(-2*s)/(s*(6*s+1))", "integrating-zero", marks=pytest.mark.slow
        ),
    ],
)
def test_a_zero_is_found_unasked(element, kind):
    record = record_of([[element, ROW[1]]], TIME, [A, B])
    found = record.identify()
    assert [each.kind for each in found.elements[0]] == [kind, "fopdt"]
    assert error_of(found.model[0, 0], record.plant[0, 0], unit=10) < 0.03
    assert found.warnings == ()


@pytest.mark.parametrize("upset", [0, 2])
def test_a_single_step_gets_a_note_and_with_an_upset_a_mark(upset):
    inputs = [steps(TIME, (20, 3), (150, -3)), steps(TIME, (310, 2)), steps(TIME, (365, upset))]
    record = record_of([[*ROW, "0.8/(40*s+1)"]], TIME, inputs)
    found = record._replace(inputs=record.inputs[:2]).identify()
    assert found.notes[-1].startswith("u2 moved only once")
    assert ("moved only once" in str(found.elements[0][1].doubts)) == bool(upset)
    assert bool(found.warnings) == bool(upset)


def test_spikes_are_left_out_and_named():
    record = record_of([ROW], TIME, [A, B])
    record.outputs[0, 350] = record.inputs[0, 70] = -9999
    found = record.identify()
    gains = [each.parameters["gain"] for each in found.elements[0]]
    assert gains == pytest.approx([-2, 0.9], rel=0.01)
    assert found.notes[:2] == (
        "a spike in u1 is left out: -9999 at 70 s",
        "a spike in y1 is left out: -9999 at 350 s",
    )
    assert found.warnings == ()


def test_a_fit_is_never_negative():
    record = record_of([ROW], TIME, [A, B])
    idle = [50 + noise(np.random.default_rng(seed), len(TIME)) for seed in range(4)]
    found = record._replace(outputs=np.vstack([record.outputs, *idle])).identify()
    assert [f"{each:.2f}" for each in found.fit_percent[1:]] == ["0.00"] * 4
