import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers import parse_model

S = np.array([0.01j, 0.3 + 2j, 40j])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("66.16*exp(-1.93*s)/(12.72*s^0.5+1)", 66.16 * np.exp(-1.93 * S) / (12.72 * S**0.5 + 1)),
        ("1.0675 / (43*s + 1)**4", 1.0675 / (43 * S + 1) ** 4),
        ("-s^2/(1 - s/2) - 3e-1*s^-0.7", -(S**2) / (1 - S / 2) - 0.3 * S**-0.7),
        ("exp(-s) * (s+1)^-2 * s^(1/2)", np.exp(-S) / (S + 1) ** 2 * S**0.5),
    ],
)
def test_a_model_has_the_value_of_its_text(text, value):
    assert parse_model(text)(S) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2/(20s+1)", r"expected an operator or \) at character 6, found 's'"),
        ("__import__('os')", "expected a number, s, exp or"),
        ("1/(s+1", "found the end"),
        ("", "found the end"),
        ("1/(s-s)", "divides by zero"),
        ("0*s", "is zero"),
        ("exp(2*s)", "dead time is negative"),
        ("exp(-s^2)", "dead time must read"),
        ("1+exp(-s)", "multiply the whole model"),
        ("(s+1)^0.5", "only s itself"),
        ("1e999", "too large"),
        ("(s+1)^1e9", "exponent is past"),
        ("((s+1)^30)^30", "past order"),
        ("(" * 21 + "s" + ")" * 21, "nest deeper"),
        ("s+" * 1001, "longer than"),
    ],
)
def test_a_faulty_model_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_model(text)


@given(st.lists(st.sampled_from([*"s()+-*/^ 0", "2.5", "exp(", "1e300"]), max_size=12).map("".join))
def test_any_text_gives_a_model_or_a_value_error(text):
    try:
        model = parse_model(text)
    except ValueError:
        return
    assert np.isfinite([*model.numerator, *model.denominator]).all()
