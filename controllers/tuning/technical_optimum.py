"""The technical (modulus) optimum."""

import numpy as np

from controllers.laws.fopid import Fopid
from controllers.models.process import ProcessModel
from controllers.tuning.reduction import inverse_response, split_lags, time_constants
from controllers.tuning.result import PidForm, Tuning, gain_count, with_positive_gain


def technical_optimum(model: ProcessModel, form: PidForm = "pid") -> Tuning:
    """Cancel the large lags: C = (T1·s + 1)(T2·s + 1)/(2·K·TΣ·s). A PI cancels one.

    TΣ is the sum of the dead time and the other lags. An integrating model brings its own 1/s, so
    it gets a P or a PD.

    >>> from controllers import parse_model
    >>> law = technical_optimum(parse_model("0.5*exp(-s)/((5*s+1)*(2*s+1))")).law
    >>> round(law.kp, 6), round(law.ki, 6), round(law.kd, 6)
    (7.0, 1.0, 10.0)
    """
    plant, action = with_positive_gain(model)
    count = gain_count(form) - 1
    if plant.integrators:
        count = int(form == "pid")
    elif not count:
        raise ValueError("the technical optimum needs an integrator: use a pi or a pid")
    if (plant.zeros.real < 0).any():
        raise ValueError("the technical optimum is for lags alone, and this model has a lead")
    small = plant.dead_time + inverse_response(plant)
    if not small:
        count = max(0, min(count, len(time_constants(plant)) - 1))  # one must stay to set the pace
    cancelled, rest = split_lags(plant, count)
    if (small := small + float(rest.sum().real)) <= 0:
        raise ValueError("the model has no small lag or dead time to set the pace")
    gains = np.atleast_1d(np.poly(-cancelled)).real / (2 * plant.gain * small)
    first, second, third = [*gains.tolist(), 0.0, 0.0][:3]
    kp, ki, kd = (first, 0.0, second) if plant.integrators else (second, first, third)
    # Without the full setpoint on D, the lags would cancel only in the feedback.
    law = Fopid(kp, ki, kd, d_weight=1.0 if kd else 0.0)
    return Tuning(law, action, {"small_lags": small})
