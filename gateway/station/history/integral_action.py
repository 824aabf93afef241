"""How far a standing error must have moved a law's output, at the least."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controllers import Action, Fopid, Law, Loop
from controllers.laws.form import Paths
from gateway.config.gains import has_integral_action

_MARGIN = 2.0
_SETPOINT_PASSED = 5 / 6
"""The gain of a first-order prefilter at s = 1/T, for a T of five time constants."""


class StandingError(NamedTuple):
    """Sizes, without their signs."""

    seconds: float
    mean: float
    last: float
    swing: float
    """The range of the PV meanwhile, plus that of the setpoint."""


class _IntegratingLaw(NamedTuple):
    paths: Paths
    proportional_gain: float


def least_move(loop: Loop, error: StandingError, output_span: float) -> float:
    """Zero if the law could have kept its output still, as one without integral action can.

    Snapshots do not say where a schedule stands, so its weakest point counts.
    """
    moves, directions = [], set()
    for law, gain in _scheduled_laws(loop):
        if not gain or not (integrating := _if_integrating(law, loop.period)):
            return 0.0
        directions.add(gain * integrating.paths.feedback.gain > 0)
        moves.append(abs(gain) * _least_move(integrating, error, output_span / abs(gain)))
    return min(moves) if len(directions) == 1 else 0.0


def direction(loop: Loop) -> int:
    """Which way a PV below the setpoint moves the output in the end: 1, -1, or 0 for either."""
    ways = {int(np.sign(gain * law.paths.feedback.gain)) for law, gain in _scheduled_laws(loop)}
    way = ways.pop() if len(ways) == 1 else 0
    return way if loop.action is Action.REVERSE else -way


def _scheduled_laws(loop: Loop) -> Iterator[tuple[Law, float]]:
    """The law at each point of its schedule, and the factor on it."""
    law, schedule = loop.law, loop.schedule
    if schedule is None:
        yield law, 1.0
        return
    for point in range(len(schedule.at)):
        if isinstance(law, Fopid):
            kp, ki, kd = (
                fixed if listed is None else listed[point]
                for fixed, listed in zip(
                    (law.kp, law.ki, law.kd), (schedule.kp, schedule.ki, schedule.kd), strict=True
                )
            )
            law = replace(law, kp=kp, ki=ki, kd=kd)
        yield law, 1.0 if schedule.gain is None else schedule.gain[point]


@lru_cache(maxsize=256)
def _if_integrating(law: Law, period: float) -> _IntegratingLaw | None:
    form = law.compile(period)
    return _IntegratingLaw(law.paths, form.gains[0]) if has_integral_action(form, None) else None


def _least_move(law: _IntegratingLaw, error: StandingError, output_span: float) -> float:
    """C(s) at s = 1/T is close to the law's step response after T: kp + ki·T for a PI."""
    feedback, s = law.paths.feedback, 1 / error.seconds
    direction = np.sign(feedback.gain)
    late, early = direction * feedback([s, 10 * s]).real
    if abs(law.paths.setpoint(s)) < _SETPOINT_PASSED * late:
        return 0.0  # behind a prefilter or a setpoint weight, the law may not see this error yet
    proportional = direction * law.proportional_gain
    integral = float(late - max(early, proportional))
    if order := feedback.integrators:
        # An integral of order λ forgets. After a move of Δu, an output that has been still for T
        # leaves an error of up to Δu·T^-λ / (ki·Γ(1 - λ)). For a whole order that is zero.
        gain, forgotten = integral, output_span * abs(float(np.sinc(order)))
    else:
        # A slow pole that stands for an integrator leaves an offset of Δu/C(0).
        gain, forgotten = abs(feedback.gain), output_span
    if gain * error.last <= _MARGIN * forgotten:
        return 0.0
    # While the error decays, the P term falls as the I term rises.
    cancelled = max(abs(early), abs(proportional)) * error.swing
    return max(float(integral * error.mean - _MARGIN * cancelled), 0.0)
