"""The closed loop's response to a setpoint step, and the figures read from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.analysis.chain import Chain
from controllers.analysis.open_loop import late
from controllers.analysis.sampling import feedback_response, held_model, setpoint_response
from controllers.analysis.stability import ELEMENTS_NEED_A_PERIOD, judge, sign_of
from controllers.arrays import Complexes, Floats
from controllers.blocks.core.loop import Action
from controllers.laws.elements import Element
from controllers.laws.form import Law
from controllers.models.laplace import StepGrid, step_at
from controllers.models.process import ProcessModel

_STEPS = 2**13
_WINDOWS = 12


class ClosedLoop:
    """A law around a model, linear: no limits. With a `period`, as the bank runs it.

    `elements` are as for `judge`, and need a period.
    """

    def __init__(
        self,
        model: ProcessModel,
        law: Law,
        period: float | None = None,
        action: Action = Action.REVERSE,
        *,
        elements: Sequence[Element] = (),
    ) -> None:
        if elements and period is None:
            raise ValueError(ELEMENTS_NEED_A_PERIOD)
        self.elements, self._chain = tuple(elements), Chain(elements, period or 0.0)
        self._plant = late(model, self._chain.dead_time)
        self.model, self.law, self.period, self.action = model, law, period, action
        self._paths = law.paths
        self._form = None if period is None else law.compile(period)

    def loop_gain(self, omega: ArrayLike) -> Complexes:
        """L(jω), for a list of ω in rad/s; if sampled, up to π/period."""
        s = 1j * np.asarray(omega, dtype=complex)
        plant, feedback, _ = self._parts(s)
        return np.asarray(plant * feedback * np.exp(-s * self._plant.dead_time))

    def pv_at(self, times: ArrayLike) -> Floats:
        """The PV of a stable loop at any times after a unit setpoint step at time 0."""
        at = np.asarray(times, dtype=float)
        if self.period:
            return np.asarray(np.interp(at, *self.step(1.25 * at.max())[:2]))
        return step_at(lambda s: self._transfers(s, np.exp(-s * self._plant.dead_time))[0], at)

    def step(self, horizon: float) -> tuple[Floats, Floats, Floats]:
        """Times up to `horizon`, and a stable loop's PV and output after a unit setpoint step."""
        # A coarser grid would blur the plant's dead time, but not the predictor's.
        most_ticks = (64 if self._chain.predicts else 4) * _STEPS
        if self.period and horizon < most_ticks * self.period:
            ticks = 2 ** math.ceil(math.log2(max(horizon / self.period, 64)))
            grid = StepGrid(ticks * self.period, ticks, sampled=True)
            delay = np.exp(-grid.s * self._plant.dead_time)
        else:
            grid = StepGrid(horizon, _STEPS)
            delay = grid.delay(self._plant.dead_time)
        pieces = np.array_split(np.arange(len(grid.s)), 1 + len(grid.s) // 2048)  # spares memory
        values = np.hstack([self._transfers(grid.s[piece], delay[piece]) for piece in pieces])
        pv, out = grid.response(values)[:, grid.times <= horizon]
        return grid.times[: len(pv)], pv, out

    @property
    def final_value(self) -> float:
        """Where the PV comes to rest after a unit setpoint step."""
        feedback, setpoint = self._paths
        if not setpoint.numerator:
            return 0.0
        if (self.model * feedback).integrators > 0:
            ratio = setpoint / feedback
            return ratio.gain if ratio.integrators == 0 else 0.0
        rest = np.array([1e-30 + 0j])
        return float(self._transfers(rest, np.ones_like(rest))[0, 0].real)

    def _parts(self, s: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """The model without its dead time, and the two paths to the valve."""
        sign = sign_of(self.action)
        if self._form is None or self.period is None:
            feedback, setpoint = (sign * path(s) for path in self._paths)
            return replace(self.model, dead_time=0.0)(s), feedback, setpoint
        feedback = sign * feedback_response(self._form, self.period, s)
        setpoint = sign * setpoint_response(self._form, self.period, s)
        if self._chain:
            series, bypass = self._chain.responses(s)
            inner = 1 + feedback * bypass
            feedback, setpoint = feedback * series / inner, setpoint / inner
        return held_model(self._plant, self.period)(s), feedback, setpoint

    def _transfers(self, s: Complexes, delay: Complexes) -> Complexes:
        plant, feedback, setpoint = self._parts(s)
        out = setpoint / (1 + feedback * plant * delay)
        return np.array([out * plant * delay, out])


@dataclass(frozen=True)
class StepFigures:
    """Of a unit setpoint step. Times are in seconds, and None if that point is never reached."""

    final_value: float
    overshoot_percent: float
    rise_time: float | None
    """From 10 to 90 % of the final value."""
    settling_time: float | None
    peak_output: float | None
    """The output furthest from rest. None if an unfiltered derivative sees the step."""


def step_figures(loop: ClosedLoop, band: float = 0.02) -> StepFigures | None:
    """None unless the loop is stable and follows its setpoint at all.

    >>> from controllers import Fopid, parse_model
    >>> figures = step_figures(ClosedLoop(parse_model("1/s"), Fopid(kp=1)))
    >>> round(figures.settling_time, 2), figures.overshoot_percent
    (3.91, 0.0)
    """
    verdict = judge(loop.model, loop.law, loop.period, loop.action, elements=loop.elements)
    if not verdict.stable or not verdict.margins or abs(final := loop.final_value) < 1e-9:
        return None
    speed = verdict.margins.crossover or max(abs(loop.model.poles), default=1.0)
    horizon = 16 * max(1 / speed + loop.model.dead_time, loop.period or 0)
    trace = np.zeros((3, 0))
    # Windows of growing length keep both a quick start and a creeping tail sharp.
    for _ in range(_WINDOWS):
        window = np.array(loop.step(horizon))
        trace = np.hstack([trace, window[:, window[0] > trace[0].max(initial=-1)]])
        times, pv, out = trace[0], trace[1] / final, trace[2]
        settled = float(settling_time(times, pv, band))
        if settled < horizon / 6:
            break
        horizon *= 4
    rise = [_first_reached(times, pv, level) for level in (0.1, 0.9)]
    return StepFigures(
        final_value=final,
        overshoot_percent=round(max(0.0, float(pv.max()) - 1) * 100, 3),
        rise_time=rise[1] - rise[0] if math.isfinite(rise[1]) else None,
        settling_time=settled if settled < times[-1] else None,
        peak_output=_peak_output(loop, out),
    )


def settling_time(times: Floats, responses: Floats, band: float) -> Floats:
    """When each response, along the last axis, enters 1 ± band for good; else the last time."""
    excess = abs(responses - 1) - band
    last = len(times) - 1 - np.argmax(excess[..., ::-1] > 0, axis=-1, keepdims=True)
    after = np.minimum(last + 1, len(times) - 1)
    outside, inside = (np.take_along_axis(excess, at, axis=-1) for at in (last, after))
    share = outside / np.maximum(outside - inside, 1e-300) * (after > last)
    crossing = times[last] + share * (times[after] - times[last])
    return np.asarray(np.where(outside > 0, crossing, times[0])[..., 0])


def _first_reached(times: Floats, response: Floats, level: float) -> float:
    if response.max() < level:
        return math.inf
    first = int(np.argmax(response >= level))
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(level, response[around], times[around]))


def _peak_output(loop: ClosedLoop, out: Floats) -> float | None:
    setpoint = loop.law.paths.setpoint
    if loop.period is None and setpoint.relative_order < 0:
        return None
    if loop.period is None and setpoint.relative_order == 0 and loop.model.relative_order > 0:
        kick = sign_of(loop.action) * setpoint.numerator[0][1] / setpoint.denominator[0][1]
        out = np.append(out, kick)  # it may be over before the first step of the grid
    return float(out[abs(out).argmax()])
