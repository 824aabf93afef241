import numpy as np
import pytest

from controllers import identify_matrix
from tests.support.records import error_of, noise, record_of, steps

TIME = np.arange(600.0)
A = steps(TIME, (20, 1), (200, -1), (380, 1))
B = steps(TIME, (110, 2), (290, -2), (500, 2))
ROW = ["2*exp(-3.3*s)/(20*s+1)", "-exp(-11.6*s)/(35*s+1)"]
TRUTH = [
    {"gain": 2, "time_constant": 20, "dead_time": 3.3},
    {"gain": -1, "time_constant": 35, "dead_time": 11.6},
]


def prbs(seed, hold=6):
    bits = np.random.default_rng(seed).integers(2, size=len(TIME) // hold)
    return np.repeat(bits, hold) * (TIME > 20) * 1.0


def later(values, samples):
    return np.append(np.zeros(samples), values[:-samples])


def assert_true(row, rel=0.02):
    for element, truth in zip(row, TRUTH, strict=True):
        assert (element.kind, element.doubts) == ("fopdt", ())
        assert element.parameters == pytest.approx(truth, rel=rel)


@pytest.mark.parametrize(
    "inputs",
    [
        [steps(TIME, (20, 1)), steps(TIME, (300, 1))],
        [steps(TIME, (20, 1), (300, -1)), steps(TIME, (20, 1), (300, 1))],
        [steps(TIME, (20, 1), (60, -1), (130, 1)), steps(TIME, (35, 1), (100, -1))],
        [prbs(1), prbs(2)],
        [A, np.sin(TIME / 15)],
    ],
    ids=["one at a time", "together", "unsettled", "prbs", "a wandering load"],
)
@pytest.mark.parametrize("jitter", [0, 0.4])
def test_it_finds_each_element_whatever_the_pattern(inputs, jitter):
    time = TIME + np.random.default_rng(0).uniform(-jitter, jitter, len(TIME))
    record = record_of([ROW], time, inputs, share=0.002)
    found = record.identify()
    assert_true(found.elements[0])
    assert found.warnings == ()
    y = record.outputs[0]
    residual = np.linalg.norm(y - found.simulated[0]) / np.linalg.norm(y - y.mean())
    assert found.fit_percent[0] == pytest.approx(100 * (1 - residual))


@pytest.mark.parametrize("share", [pytest.param(0, marks=pytest.mark.slow), 0.002])
def test_each_element_gets_its_own_kind(share):
    rows = [
        ["0", "exp(-5*s)/((9*s+1)*(4*s+1))"],
        ["0.01*exp(-4*s)/s", "exp(-2*s)/(8*s^0.7+1)"],
        ["-0.02*exp(-7*s)/(s*(15*s+1))", "3/(100*s^2+8*s+1)"],
    ]
    record = record_of(rows, TIME, [A, B], share)
    found = record.identify()
    kinds = [[each.kind for each in row] for row in found.elements]
    assert kinds == [["zero", "sopdt"], ["integrating", "fractional"], ["integrating-lag", "sopdt"]]
    assert found.warnings == ()
    for i, j, true in record.plant.elements():
        assert error_of(found.model[i, j], true, unit=10) < 0.02


def test_long_dead_times_behind_busy_inputs():
    rows = [["exp(-213.4*s)/(2*s+1)", "-exp(-97*s)/(3*s+1)"]]
    found = record_of(rows, TIME, [prbs(1, 4), prbs(2, 4)], share=0.05).identify()
    dead_times = [each.parameters["dead_time"] for each in found.elements[0]]
    assert dead_times == pytest.approx([213.4, 97], abs=0.1)


def test_an_input_without_effect_does_not_take_that_of_the_next_step():
    inputs = [steps(TIME, (20 + 190 * j, 1)) for j in range(3)]
    found = record_of([["0", *ROW]], TIME, inputs, share=0.002).identify()
    assert found.model[0, 0] is None
    assert_true(found.elements[0][1:])
    assert "u1 has no detectable effect" in found.warnings[0]
    assert "190 s later, so dead times are taken to be shorter" in found.notes[0]


def test_units_do_not_matter():
    record = record_of([ROW], TIME, [A, B], share=0.002)
    scaled = record._replace(
        time=TIME / 1e4, inputs=record.inputs * 1e9, outputs=record.outputs / 1e9
    )
    found = scaled.identify().elements[0][1].parameters
    assert found == pytest.approx(
        {"gain": -1e-18, "time_constant": 35e-4, "dead_time": 11.6e-4}, rel=0.02, abs=0
    )


def test_bad_samples_and_a_step_before_the_first_row():
    record = record_of([ROW], TIME, [A, B], share=0.002)
    record.outputs[0, 300:340] = record.inputs[1, 50::70] = np.nan
    late = record._replace(
        time=TIME[20:], inputs=record.inputs[:, 20:], outputs=record.outputs[:, 20:]
    )
    found = late.identify(inputs_before={"u1": 40})
    assert_true(found.elements[0])
    assert np.isnan(found.simulated[0, 280:320]).all()


def test_a_kind_or_an_order_applies_to_all():
    found = record_of([ROW], TIME, [A, B]).identify(kind="fractional")
    alphas = [each.parameters["alpha"] for each in found.elements[0]]
    assert alphas == pytest.approx([1, 1], abs=0.02)
    rows = [["(1-10*s)*exp(-2*s)/((20*s+1)*(8*s+1))", ROW[1]]]
    found = record_of(rows, TIME, [A, B], share=0.002).identify(order=2)
    assert found.model[0, 0].zeros == pytest.approx([0.1], rel=0.03)


@pytest.mark.parametrize("memory", [0, 20, pytest.param(200, marks=pytest.mark.slow)])
def test_noise_is_not_fitted(memory):
    rows = [[ROW[0], "0"], ["0", ROW[1]], ["0", "0"]]
    found = record_of(rows, TIME, [A, B], 0.03, memory).identify()
    texts = found.model.texts()
    assert [texts[0][1], texts[1][0], *texts[2]] == ["0"] * 4
    assert "no input has a detectable effect on y3" in found.warnings


@pytest.mark.slow
def test_the_interval_of_the_gain_allows_for_slow_noise():
    """Against the scatter of the gain over many records, which white noise would make far less."""
    records = (record_of([ROW[:1]], TIME, [A], 0.05, 30, seed) for seed in range(25))
    found = [record.identify(kind="fopdt").elements[0][0] for record in records]
    scatter = np.sqrt(np.mean([(each.parameters["gain"] - 2) ** 2 for each in found]))
    width = np.median([np.ptp(each.intervals["gain"]) for each in found])
    assert 0.7 < width / (4 * scatter) < 1.5


@pytest.mark.parametrize(
    ("element", "second", "reason"),
    [
        ("0.02*exp(-5*s)/(40*s+1)", B, "its gain is uncertain by"),
        ("2/(0.01*s+1)", B, "at a bound of the search"),
        ("exp(-5*s)/(40*s+1)", steps(TIME, (560, 1)), "ends long before it settles"),
        ("exp(-5*s)/(40*s+1)", B / 1000, "the noise could hide a gain of"),
    ],
)
def test_an_element_that_the_data_hardly_shows_is_marked(element, second, reason):
    found = record_of([[ROW[0], element]], TIME, [A, second], share=0.03).identify()
    first, weak = found.elements[0]
    assert not first.doubts
    assert reason in " ".join(weak.doubts)
    assert "hardly shows the effect of u2 on y1" in found.warnings[-1]


def test_a_lag_on_its_bound_is_marked():
    found = record_of([[ROW[0], "0.01/s"]], TIME, [A, B]).identify(kind="fopdt")
    assert "ends on a bound of the search" in found.elements[0][1].doubts[0]


@pytest.mark.parametrize(
    ("third", "cause"),
    [
        (-3 * A, "u1 and u3 move too much alike.* a multiple of those of u1; test again"),
        (A + B / 4, "u1, u2 and u3 move too much alike.* weighted sum of those of u1 and u2"),
        (2 * later(B, 7), "u2 and u3 move too much alike.* 7 s later.*test again"),
        (0 * A, "the input u3 never moves from 40"),
    ],
)
def test_inputs_that_cannot_be_told_apart_are_refused(third, cause):
    with pytest.raises(ValueError, match=cause):
        record_of([[*ROW, "1/(10*s+1)"]], TIME, [A, B, third]).identify()


@pytest.mark.parametrize(
    ("third", "marked"),
    [
        (A + 0.06 * noise(np.random.default_rng(1), 600), [True, False, True]),
        (later(A, 8) + 0.07 * noise(np.random.default_rng(1), 600), [True, False, True]),
        (later(A, 35), [True, False, True]),
        (later(A + B, 6), [True, True, True]),
    ],
)
def test_inputs_that_move_nearly_alike_are_marked(third, marked):
    found = record_of([[*ROW, "1/(10*s+1)"]], TIME, [A, B, third]).identify()
    assert [bool(each.doubts) for each in found.elements[0]] == marked
    assert "and u3 move too much alike" in found.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"inputs": {}}, "from 1 to 8 inputs, not 0"),
        ({"outputs": dict.fromkeys("123456789", TIME)}, "from 1 to 8 outputs, not 9"),
        ({"outputs": {"a": TIME}}, "a is both"),
        ({"outputs": {"y": TIME[1:]}}, "of one length"),
        ({"outputs": {"y": 0 * TIME}}, "output y never moves"),
        ({"outputs": {"y": np.where(TIME < 5, TIME, np.nan)}}, "20 good samples, and y has 5"),
        ({"outputs": {"y": noise(np.random.default_rng(0), 600)}}, "no output responds"),
        ({"time": TIME[::-1]}, "time must rise"),
        ({"inputs_before": {"c": 1}}, "c, which is no input"),
        ({"inputs_before": {"a": np.inf}}, "finite"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    good = {"time": TIME, "inputs": {"a": A, "b": B}, "outputs": {"y": TIME}}
    with pytest.raises(ValueError, match=cause):
        identify_matrix(**good | arguments)
