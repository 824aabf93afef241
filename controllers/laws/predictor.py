"""The Smith predictor, which takes a loop's dead time out of the measurement that its law sees."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers.arrays import Complexes
from controllers.laws.elements import LinearPart
from controllers.laws.form import require_positive
from controllers.laws.sections import LONGEST_DELAY, Filter, Section, side_by_side
from controllers.laws.transient import section_response, static_gain, transient_sections
from controllers.models.process import ProcessModel
from controllers.models.state_space import matrix_expm1

_LEAST_DAMPING = 1e-6
# A section that decays by e to this power within one period leaves nothing to compute.
_GONE = 100.0


class Prediction(NamedTuple):
    """A predictor as it runs. At tick k, with u[k-1] the output in effect since the last tick:

    x += transient.change·x + transient.gain·(u[k-1] - u[k-2])
    fast[k] = static_gain·u[k-1] + transient.taps·x

    The PV gains fast[k] - fast[k - delay], with the latter interpolated linearly.
    """

    static_gain: float
    transient: Filter
    delay: float
    """In periods."""


@dataclass(frozen=True)
class SmithPredictor:
    """The law sees PV + G₀(s)·(1 - exp(-L·s))·u, where `model` is G₀(s)·exp(-L·s).

    `model` runs from the loop's output u to its PV. It must be stable and proper, and may be
    fractional. The method is O. J. M. Smith's (1957). Raises ValueError for a model on which it
    cannot work.

    >>> from controllers import parse_model
    >>> prediction = SmithPredictor(parse_model("2*exp(-30*s)/(10*s+1)")).compile(period=4)
    >>> prediction.static_gain, prediction.delay, prediction.transient.gain.round(4)
    (2.0, 7.5, array([-1.3406]))
    """

    model: ProcessModel

    def __post_init__(self) -> None:
        if objection := _objection(self.model):
            raise ValueError(f"a Smith predictor {objection}")

    def compile(self, period: float) -> Prediction:
        """Exact for an output that is held for `period` seconds. Raises ValueError if it fails."""
        return _compiled(self.model, period)[0]

    def linear_part(self, period: float) -> LinearPart:
        prediction, held = _compiled(self.model, period)
        whole, part = divmod(prediction.delay, 1)

        def correction(s: Complexes) -> Complexes:
            at = s * period
            step, difference = np.expm1(at), -np.expm1(-at)
            transient = sum(section_response(section, step) for section in held)
            fast = prediction.static_gain * np.exp(-at) + transient * difference
            undelayed = -np.expm1(-whole * at) + part * difference * np.exp(-whole * at)
            return np.asarray(fast * undelayed)

        poles = tuple(pole for section in held for pole in section.poles)
        return LinearPart(bypass=correction, bypass_delay=(whole + 1) * period, poles=poles)


def _objection(model: ProcessModel) -> str:
    if not model.numerator or not model.dead_time > 0:
        return (
            "needs a model with dead time, such as 2*exp(-30*s)/(10*s+1); "
            "add the dead time to the model, or remove the predictor"
        )
    if model.relative_order < 0:
        return (
            "cannot run an improper model, whose numerator has a higher order than its "
            "denominator; add the lag that the model lacks"
        )
    if model.integrators > 0:
        return (
            "leaves an offset under load on an integrating model; "
            "remove the predictor, and tune the loop for its dead time"
        )
    with np.errstate(all="ignore"):
        try:
            poles = model.poles
        except np.linalg.LinAlgError:
            return "cannot compute with this model's numbers; give a model of lower order"
    if (poles.real >= -_LEAST_DAMPING * abs(poles)).any():
        return (
            "cannot hold an unstable or undamped model, whose poles stay in the response to a "
            "load; remove the predictor, or stabilise the plant with an inner loop"
        )
    return ""


@lru_cache(maxsize=1024)
def _compiled(model: ProcessModel, period: float) -> tuple[Prediction, list[Section]]:
    """Also the filter's sections one by one, with its `change` as a and its `gain` as b."""
    require_positive(period=period)
    delay = round(model.dead_time / period, 9)  # 0.3/0.1 is three whole periods
    if delay > LONGEST_DELAY:
        raise ValueError(
            f"a Smith predictor holds a dead time of up to {LONGEST_DELAY:,} periods, and "
            f"{model.dead_time:g} s is {delay:,.6g} of {period:g} s; "
            f"lengthen the period to {model.dead_time / LONGEST_DELAY:g} s or more"
        )
    held = []
    for section in transient_sections(model, period):
        if section.poles.real.max() * period > -_GONE:
            change = matrix_expm1(section.a * period)
            held.append(Section(section.poles, change, section.b + change @ section.b))
    return Prediction(float(static_gain(model)), side_by_side(held), delay), held
