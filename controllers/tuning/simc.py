"""Skogestad's SIMC rule."""

from controllers.laws.fopid import Fopid
from controllers.laws.form import require_positive
from controllers.models.process import ProcessModel
from controllers.tuning.reduction import inverse_response, tangent_of, time_constants
from controllers.tuning.result import PidForm, Tuning, gain_count, with_positive_gain


def simc(model: ProcessModel, form: PidForm = "pid", tc: float | None = None) -> Tuning:
    """Kc = T1/(K·(tc + L)), Ti = min(T1, 4·(tc + L)), Td = T2, for K·e^(-Ls) over lags T1 and T2.

    These are for the series form with the derivative on the PV; the law is the same in parallel,
    by way of its `p_weight`. Further lags go by the half rule.
    `tc`, the closed loop's time constant, defaults to L, or without dead time to T1/4.

    >>> from controllers import parse_model
    >>> law = simc(parse_model("2*exp(-s)/(10*s+1)")).law
    >>> law.kp, law.ki, law.kd
    (2.5, 0.3125, 0.0)
    """
    if gain_count(form) == 1:
        raise ValueError("SIMC gives a pi or a pid")
    plant, action = with_positive_gain(model)
    kept, late = _half_rule(plant, gain_count(form) - 1 - int(plant.integrators))
    lag = None if plant.integrators else kept.pop(0) if kept else 0.0
    if tc is None and not (tc := late or (lag or sum(kept)) / 4):
        raise ValueError("the model has no lag or dead time to set the pace; give tc")
    require_positive(tc=tc)

    pace, td = tc + late, sum(kept)
    ti = 4 * pace if lag is None else min(lag, 4 * pace)
    # Kc/Ti, in a form that also holds for dead time alone, where both are zero.
    ki = (1 / ti if lag is None else max(1, lag / (4 * pace))) / (plant.gain * pace)
    law = Fopid(ki * (ti + td), ki, ki * ti * td, p_weight=ti / (ti + td) if td else 1.0)
    return Tuning(law, action, {"tc": tc, "dead_time": late})


def _half_rule(plant: ProcessModel, count: int) -> tuple[list[float], float]:
    """`count` lags and a dead time. The largest lag left out is shared between the two."""
    lags = time_constants(plant)
    if lags[:count].imag.any() or (plant.zeros.real < 0).any():
        # The half rule knows neither resonance nor lead, so read the step response instead.
        curve = tangent_of(plant)
        return [] if plant.integrators else [curve.lag], max(curve.dead_time, 0.0)
    kept, rest = lags[:count].real.tolist(), lags[count:].real
    shared = float(rest[0]) / 2 if rest.size and (kept or plant.integrators) else 0.0
    if kept:
        kept[-1] += shared
    late = plant.dead_time + inverse_response(plant) + float(rest.sum()) - shared
    return sorted(kept, reverse=True), late
