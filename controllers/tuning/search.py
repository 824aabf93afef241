"""Scores many candidate laws on several models at once, and searches for the best."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from controllers.analysis.contour import follow_sum, unstable_roots
from controllers.analysis.response import ClosedLoop, settling_time, step_figures
from controllers.analysis.sampling import held_model
from controllers.analysis.stability import judge
from controllers.arrays import Complexes, Floats
from controllers.laws.form import Law, require_positive
from controllers.models.laplace import StepGrid
from controllers.models.process import ProcessModel

MAX_MODELS = 16
_CANDIDATES = 12  # for each variable
Progress = Callable[[float], None]
"""Is told which share of the work is done."""


class Accuracy(NamedTuple):
    """A search aims a little inside each limit, since its grids are coarser than the last check."""

    steps: int
    reserve: float


QUICK, THOROUGH = Accuracy(512, 0.97), Accuracy(2048, 0.9)


@dataclass(frozen=True)
class Demands:
    ms: float
    overshoot: float
    """In percent."""
    peak_out: float = math.inf
    """For a unit setpoint step."""

    def __post_init__(self) -> None:
        if not 1 < self.ms < math.inf:
            raise ValueError(f"the limit on Ms must be above 1, not {self.ms:g}")
        if not 0 <= self.overshoot < math.inf:
            raise ValueError(f"the limit on overshoot must be 0 or more, not {self.overshoot:g}")

    def check(
        self, models: Sequence[ProcessModel], law: Law, period: float | None
    ) -> tuple[float, str]:
        """The exact worst settling time, and which demand is missed."""
        worst = 0.0
        for model in models:
            margins = judge(model, law, period).margins
            figures = step_figures(ClosedLoop(model, law, period))
            if not margins or not figures or figures.settling_time is None:
                return math.inf, "no stable tuning was found that settles"
            if margins.ms > self.ms:
                return math.inf, f"no tuning was found with Ms at most {self.ms:g}"
            if figures.overshoot_percent > self.overshoot + 0.005:
                return math.inf, f"no tuning was found with at most {self.overshoot:g} % overshoot"
            if abs(figures.peak_output or 0) > self.peak_out:
                return math.inf, f"no tuning was found with a peak output within {self.peak_out:g}"
            worst = max(worst, figures.settling_time)
        return worst, ""


class Scores(NamedTuple):
    """For each candidate, at its worst model."""

    excess: Floats
    """How far it is outside the demands; 0 within them."""
    settling: Floats
    """In horizons. Above 1 by the error that remains, if it does not settle within one."""


class Scorer:
    """Candidates are rows of a law's values at the points `s`, which allow for its sampling."""

    def __init__(
        self,
        models: Sequence[ProcessModel],
        horizon: float,
        demands: Demands,
        period: float | None,
        accuracy: Accuracy,
    ) -> None:
        if len(models) > MAX_MODELS:
            raise ValueError(f"takes at most {MAX_MODELS} models")
        require_positive(period=1 if period is None else period)
        self._horizon, self._demands, self._reserve = horizon, demands, accuracy.reserve
        if period and horizon < accuracy.steps * period:
            ticks = max(math.ceil(horizon / period), 64)
            self._grid = grid = StepGrid(ticks * period, ticks, sampled=True)
            delays = [np.exp(-grid.s * model.dead_time) for model in models]
        else:
            self._grid = grid = StepGrid(horizon, accuracy.steps)
            delays = [grid.delay(model.dead_time) for model in models]
        axis = 1j * _frequencies(models, horizon, period, accuracy)
        self._split, s = len(axis), np.append(axis, grid.s)
        warped = 2 / period * np.tanh(s * period / 2) if period else s  # Tustin's rule
        self.s = np.asarray(warped, dtype=np.complex128)
        self._plants = [
            (held_model(model, period) if period else replace(model, dead_time=0))(s)
            * np.append(np.exp(-axis * model.dead_time), delay)
            for model, delay in zip(models, delays, strict=True)
        ]
        self._turns = [
            unstable_roots(model.denominator) + model.integrators / 2 for model in models
        ]

    def scores(self, feedback: Complexes, setpoint: Complexes, order: Floats | float) -> Scores:
        """`order` is that of each candidate's integral."""
        excess, settling = np.zeros((2, len(feedback)))
        demands, reserve, split = self._demands, self._reserve, self._split
        for plant, turns in zip(self._plants, self._turns, strict=True):
            distance = 1 + feedback * plant
            on_axis = distance[:, :split]
            turned = np.angle(on_axis[:, 1:] / on_axis[:, :-1]).sum(axis=1) / np.pi
            unstable = abs(turned - turns - order / 2) > 0.9
            nearest = abs(on_axis).min(axis=1)
            out = setpoint[:, split:] / distance[:, split:]
            pv = self._grid.response(out * plant[split:])
            over = (pv.max(axis=1) - 1 - reserve * demands.overshoot / 100 - 1e-5).clip(0, 1)
            if demands.peak_out < math.inf:
                peak = abs(self._grid.response(out)).max(axis=1)
                # The output's peak is sharp, so a coarse grid misses more of it.
                over += (1 - 0.93 * reserve * demands.peak_out / peak).clip(0)
            sensitive = (1 / (1 + reserve * (demands.ms - 1)) - nearest).clip(0)
            # Of two unstable candidates, the one nearer to the edge is the more promising.
            excess = np.maximum(
                excess, np.where(unstable, 4 + nearest.clip(0, 1), over + sensitive)
            )
            time = settling_time(self._grid.times, pv, reserve * 0.02) / self._horizon
            left = abs(pv[:, -pv.shape[1] // 4 :] - 1).max(axis=1).clip(0, 1)
            settling = np.maximum(settling, np.where(time > 0.75, 1 + left, time))
        return Scores(excess, settling)


def _frequencies(
    models: Sequence[ProcessModel], horizon: float, period: float | None, accuracy: Accuracy
) -> Floats:
    high = math.log(min(1e5 / horizon, 0.9999 * math.pi / period if period else math.inf))
    low = min(math.log(1e-3 / horizon), high - 10)
    x = np.concatenate([follow_sum(model.denominator).x for model in models])
    sharp = x[:-1][abs(np.diff(x)) < 0.01]  # around resonances
    busy = np.linspace(0, 7, accuracy.steps // 4) - math.log(horizon)
    x = np.concatenate([np.linspace(low, high, 150), busy, sharp])
    return np.asarray(np.exp(np.unique(x.clip(low, high))))


def minimise(
    cost: Callable[[Floats], Floats],
    bounds: Sequence[tuple[float, float]],
    generations: int,
    seed: int,
    progress: Progress | None = None,
    start: Floats | None = None,
) -> tuple[Floats, float]:
    """Differential evolution, over all of `bounds` or from around `start`.

    `cost` takes a row for each variable, and a column for each candidate.
    """
    from scipy.optimize import Bounds, differential_evolution

    done = iter(range(1, generations + 1))

    def report(intermediate_result: object) -> None:
        if progress:
            progress(next(done) / generations)

    low, high = np.transpose(bounds)
    population: Any = "latinhypercube"
    if start is not None:
        scatter = np.random.default_rng(seed).normal(
            0, 0.03, (_CANDIDATES * len(start), len(start))
        )
        population = np.vstack([start, (start + scatter * (high - low)).clip(low, high)])

    def finite_cost(columns: Any, /) -> Any:
        return np.nan_to_num(cost(columns), nan=1e3)

    with np.errstate(all="ignore"):
        best = differential_evolution(
            finite_cost,
            Bounds(low, high),
            strategy="randtobest1bin",
            maxiter=generations,
            popsize=_CANDIDATES,
            recombination=0.9,
            tol=1e-3,
            rng=seed,
            init=population,
            polish=False,
            vectorized=True,
            updating="deferred",
            callback=report,
        )
    return best.x, float(best.fun)


def pace_of(model: ProcessModel, most_gain: float = math.inf) -> float:
    """Roughly how fast a loop around `model` can be, in rad/s, with that much gain at most."""
    omega = np.geomspace(1e-8, 1e6, 2000)
    values = replace(model, dead_time=0)(1j * omega)
    lag = -np.unwrap(np.angle(values / values[0])) + omega * model.dead_time
    allowed = math.radians(max(150 - 90 * model.integrators, 30))
    beyond = (lag > allowed) | (abs(values) < min(1 / most_gain, 0.5 * abs(values[0])))
    return float(omega[beyond.argmax()]) if beyond.any() else 1.0
