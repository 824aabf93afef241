"""The forms of a PID against their equations, evaluated at complex frequencies."""

import numpy as np
import pytest

from controllers.laws.pid_forms import (
    GainAndTimes,
    ParallelGains,
    PidForm,
    from_parallel,
    to_parallel,
)

S = np.array([0.01j, 0.3 + 0.2j, 7j])


def response(form, kc, ti, td):
    integral = 1 / (ti * S) if ti else 0
    return kc * (1 + integral) * (1 + td * S) if form == "series" else kc * (1 + integral + td * S)


@pytest.mark.parametrize("form", [PidForm.ISA, PidForm.SERIES])
@pytest.mark.parametrize(
    "gains", [(2, 60, 5), (-0.3, 8, 8), (2, 5, 60), (2, None, 5), (2, 60, 0), (1e-6, 1e6, 1e-3)]
)
def test_each_conversion_keeps_the_response(form, gains):
    kp, ki, kd = parallel = to_parallel(GainAndTimes(*gains), form)
    assert kp + ki / S + kd * S == pytest.approx(response(form, *gains), rel=1e-12)
    back = from_parallel(parallel, form)
    assert response(form, *back) == pytest.approx(response(form, *gains), rel=1e-12)


def test_ziegler_and_nichols_have_a_series_form_even_when_rounded():
    gains = from_parallel(ParallelGains(4.0, 0.6666667, 6.0), PidForm.SERIES)
    assert gains == pytest.approx((2, 3, 3), rel=1e-6)


@pytest.mark.parametrize(
    ("gains", "form", "cause"),
    [
        ((0, 1, 0), PidForm.ISA, "kp is 0"),
        ((1, -1, 0), PidForm.ISA, "differ in sign"),
        ((1, 1, -1), PidForm.SERIES, "differ in sign"),
        ((1, 1e-320, 0), PidForm.ISA, "too far apart"),
        ((1, 0.1, 2.6), PidForm.SERIES, "less than 4 times"),
    ],
)
def test_gains_without_such_a_form_are_refused(gains, form, cause):
    with pytest.raises(ValueError, match=cause):
        from_parallel(ParallelGains(*gains), form)
