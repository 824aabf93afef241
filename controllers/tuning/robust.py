"""One fixed PID or FOPID, with its prefilter, for several models at once."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllers.analysis.open_loop import late
from controllers.arrays import Floats
from controllers.laws.fopid import Fopid
from controllers.laws.form import require_positive
from controllers.laws.prefilter import Prefilter
from controllers.models.process import ProcessModel
from controllers.tuning.result import Tuning, all_with_positive_gain, rounded
from controllers.tuning.search import QUICK, THOROUGH, Demands, Progress, Scorer, minimise, pace_of

_GENERATIONS = 300


def robust(
    models: Sequence[ProcessModel],
    ms: float = 2.0,
    overshoot: float = 2.0,
    hf_gain: float | None = None,
    peak_out: float | None = None,
    fractional: bool = False,
    period: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Tuning:
    """Search for the shortest settling time (2 % band) at the worst of `models`, within limits.

    The limits hold at every model. They are on Ms, on `overshoot` in percent, and on:

    - `hf_gain`, the peak of |kp + kd·s^μ/(tf·s + 1)|, by which noise reaches the valve. It defaults
      to 10 over the largest static gain, to one digit.
    - `peak_out`, the output's peak after a unit setpoint step, which keeps the valve off its stops.
      It defaults to 2.5 times the most that a model needs at rest.

    The prefilter is one lag, and the setpoint weights are at most 1, so the speed comes from
    feedback. A prefilter that gains less than 1 % is left out. `fractional` frees λ and μ.
    """
    plants, action = all_with_positive_gain(models)
    delayed = [late(plant, (period or 0) / 2) for plant in plants]
    sizes = [abs(complex(p(1j * pace_of(p))) if p.integrators else p.gain) for p in delayed]
    hf_gain = rounded(10 / max(sizes), 1) if hf_gain is None else hf_gain
    peak_out = rounded(2.5 / min(sizes), 2) if peak_out is None else peak_out
    require_positive(hf_gain=hf_gain, peak_out=peak_out)
    demands = Demands(ms, overshoot, peak_out)
    if seed < 0:
        raise ValueError("the seed must not be negative")
    pace = min(pace_of(plant, hf_gain) for plant in delayed)

    accuracy = QUICK
    for _ in range(3):
        scorer = Scorer(plants, 30 / pace, demands, period, accuracy)
        space = _Space(plants, pace, hf_gain, period, scorer)
        best, cost = minimise(space.cost, space.bounds, _GENERATIONS, seed, progress)
        if fractional:
            # From the best PID, so that the freedom cannot make the result worse.
            bounds, start = [*space.bounds, (0.5, 1.5), (0.3, 1.0)], np.append(best, [1, 1])
            best, cost = minimise(space.cost, bounds, _GENERATIONS // 2, seed, progress, start)
        law = space.law(best)
        settling, shortfall = demands.check(plants, law, period)
        if cost >= 1:
            pace /= 5  # nothing settled within the horizon
        elif shortfall and accuracy is QUICK:
            accuracy = THOROUGH
        else:
            break
    simpler = replace(law, prefilter=None)
    without, missed = demands.check(plants, simpler, period)
    if not missed and without <= 1.01 * settling:
        law, settling, shortfall = simpler, without, ""
    limits = {"hf_gain_limit": hf_gain, "peak_out_limit": peak_out}
    return Tuning(law, action, {"hf_gain": high_frequency_gain(law), **limits}, shortfall)


def high_frequency_gain(law: Fopid) -> float:
    """The peak of |kp + kd·s^μ/(tf·s + 1)|."""
    if not law.tf or law.mu > 1:
        return math.inf if law.kd else abs(law.kp)
    s = 1j * np.geomspace(1e-3, 1e6, 1000) / law.tf
    return float(abs(law.kp + law.kd * s**law.mu / (law.tf * s + 1)).max())


class _Space:
    """The search's variables, scaled to the models so that the same bounds serve any."""

    bounds = (
        (-2.0, 0.8),  # log kp
        (-3.0, 0.5),  # log ki
        (0.0, 1.0),  # the share of the high-frequency gain, beyond kp, that D takes
        (-2.5, 0.5),  # log tf
        (0.0, 1.0),  # p_weight
        (0.0, 1.0),  # d_weight
        (-1.5, 1.3),  # log of the prefilter's lag
    )

    def __init__(
        self,
        plants: Sequence[ProcessModel],
        pace: float,
        hf_gain: float,
        period: float | None,
        scorer: Scorer,
    ) -> None:
        self._scorer = scorer
        self._pace, self._hf_gain, self._shortest = pace, 0.999 * hf_gain, period or 0.0
        self._gain = 1 / max(float(abs(plant(1j * pace))) for plant in plants)

    def cost(self, columns: Floats) -> Floats:
        kp, ki, kd, lambda_, mu, tf, p_weight, d_weight, lag = self._values(columns[..., None])
        s = self._scorer.s
        integral, derivative = ki * s**-lambda_, kd * s**mu / (tf * s + 1)
        setpoint = (p_weight * kp + integral + d_weight * derivative) / (lag * s + 1)
        scores = self._scorer.scores(kp + integral + derivative, setpoint, np.ravel(lambda_))
        return np.where(scores.excess > 0, 2 + scores.excess, scores.settling)

    def law(self, column: Floats) -> Fopid:
        *values, lag = (rounded(float(value)) for value in self._values(column))
        kp, ki, kd, lambda_, mu, tf, p_weight, d_weight = values
        prefilter = Prefilter((1.0,), (lag, 1.0))
        return Fopid(kp, ki, kd, lambda_, mu, tf, p_weight, d_weight, prefilter)

    def _values(self, columns: Floats) -> tuple[Floats, ...]:
        p, i, share, filtering, p_weight, d_weight, shaping, *orders = columns
        lambda_, mu = orders or (np.ones(()), np.ones(()))
        kp = np.minimum(self._gain * 10**p, self._hf_gain)
        ki = self._gain * self._pace**lambda_ * 10**i
        tf, lag = (
            np.maximum(10**each / self._pace, self._shortest) for each in (filtering, shaping)
        )
        # The peak of |s^μ/(tf·s + 1)|, so that every candidate keeps the limit by construction.
        peak = np.sqrt(mu**mu * (1 - mu) ** (1 - mu)) / tf**mu
        kd = share * (self._hf_gain - kp) / peak
        return kp, ki, kd, lambda_, mu, tf, p_weight, d_weight, lag
