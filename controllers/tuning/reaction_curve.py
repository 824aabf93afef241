"""The rules of Ziegler and Nichols, and of Chien, Hrones and Reswick, from the step response."""

import math

from controllers.blocks.core.loop import Action
from controllers.laws.fopid import Fopid
from controllers.models.process import ProcessModel
from controllers.tuning.reduction import Tangent, tangent_of
from controllers.tuning.result import PidForm, Tuning, gain_count, with_positive_gain


def ziegler_nichols(model: ProcessModel, form: PidForm = "pid") -> Tuning:
    """With a = K·L/T: P 1/a; PI 0.9/a, Ti = 3L; PID 1.2/a, Ti = 2L, Td = L/2.

    K, L and T are those of the steepest tangent to the step response.

    >>> from controllers import parse_model
    >>> law = ziegler_nichols(parse_model("2*exp(-s)/(10*s+1)")).law
    >>> round(law.kp, 6), round(law.ki, 6), round(law.kd, 6)
    (6.0, 3.0, 3.0)
    """
    plant, action = with_positive_gain(model)
    curve = tangent_of(plant)
    late = curve.dead_time
    rows = (1.0, math.inf, 0.0), (0.9, 3 * late, 0.0), (1.2, 2 * late, late / 2)
    return _from_row(curve, action, *rows[gain_count(form) - 1])


def chien_hrones_reswick(model: ProcessModel, form: PidForm = "pid") -> Tuning:
    """For no overshoot, with a = K·L/T: P 0.3/a; PI 0.35/a, Ti = 1.2T; PID 0.6/a, Ti = T, Td = L/2.

    >>> from controllers import parse_model
    >>> law = chien_hrones_reswick(parse_model("2*exp(-s)/(10*s+1)")).law
    >>> round(law.kp, 6), round(law.ki, 6), round(law.kd, 6)
    (3.0, 0.3, 1.5)
    """
    plant, action = with_positive_gain(model)
    curve = tangent_of(plant)
    rows = (0.3, math.inf, 0.0), (0.35, 1.2 * curve.lag, 0.0), (0.6, curve.lag, curve.dead_time / 2)
    if form != "p" and plant.integrators:
        raise ValueError("this rule takes its integral time from a lag, which an integrator lacks")
    return _from_row(curve, action, *rows[gain_count(form) - 1])


def _from_row(curve: Tangent, action: Action, factor: float, ti: float, td: float) -> Tuning:
    if curve.dead_time <= 0:
        raise ValueError("the step response starts without delay, so the rule's gain is infinite")
    kp = factor / (curve.slope * curve.dead_time)
    details = {"dead_time": curve.dead_time, "slope": curve.slope}
    return Tuning(Fopid(kp, kp / ti, kp * td), action, details)
