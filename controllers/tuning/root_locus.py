"""A PID whose zeros sit on the model's dominant poles."""

import numpy as np

from controllers.analysis.response import ClosedLoop, step_figures
from controllers.analysis.stability import judge
from controllers.laws.fopid import Fopid
from controllers.laws.form import require_positive
from controllers.models.process import ProcessModel
from controllers.tuning.reduction import time_constants
from controllers.tuning.result import Tuning, rounded, with_positive_gain


def root_locus(
    model: ProcessModel,
    k: float | None = None,
    tf: float | None = None,
    ms: float = 2.0,
    overshoot: float = 2.0,
    period: float | None = None,
) -> Tuning:
    """C = k·(T1·s + 1)(T2·s + 1)/(s·(tf·s + 1)), with zeros on the two slowest poles.

    A resonant pair that comes second is taken whole, instead of the slowest pole. `k` defaults to
    the highest that keeps Ms and the overshoot, in percent, within their limits; `tf` to a tenth
    of the faster zero's time constant.

    >>> from controllers import parse_model
    >>> law = root_locus(parse_model("1/((0.09*s^2+0.2*s+1)*(0.07*s+1))"), k=2.0, tf=0.01).law
    >>> round(law.kp, 4), round(law.ki, 4), round(law.kd, 4)
    (0.38, 2.0, 0.1762)
    """
    plant, action = with_positive_gain(model)
    lags = time_constants(plant)
    if plant.integrators or not lags.size:
        raise ValueError("the zeros need a lag to cancel, in a model that settles; try simc")
    cancelled = lags[1:3] if len(lags) > 2 and lags[1].imag and not lags[0].imag else lags[:2]
    _, first, second = [*np.poly(-cancelled).real.tolist(), 0.0][:3]
    if tf is None:
        tf = max(rounded(abs(cancelled[-1]) / 10, 2), period or 0)
    lag = tf if second else 0.0
    require_positive(k=1 if k is None else k, ms=ms)

    def law(gain: float) -> Fopid:
        kp = gain * (first - lag)
        # With the full setpoint on D, the zeros cancel in the response to the setpoint too.
        return Fopid(
            kp, gain, gain * second - lag * kp, tf=lag or None, d_weight=1.0 if second else 0.0
        )

    def within_limits(gain: float) -> bool:
        verdict = judge(plant, law(gain), period)
        if not (verdict.stable and verdict.margins and verdict.margins.ms <= ms):
            return False
        figures = step_figures(ClosedLoop(plant, law(gain), period))
        return figures is not None and figures.overshoot_percent <= 0.95 * overshoot

    if k is not None:
        return Tuning(law(k), action, {"k": k})
    # Ten times faster than what was cancelled is enough, where nothing else sets a limit.
    high = 10 / (plant.gain * (abs(cancelled[-1]) + plant.dead_time))
    low = high / 1e4
    if not within_limits(low):
        return Tuning(law(low), action, {"k": low}, "no gain keeps Ms and overshoot within limits")
    for _ in range(11):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if within_limits(middle) else (low, middle)
    return Tuning(law(k := rounded(low * 0.999)), action, {"k": k})
