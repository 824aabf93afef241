"""The verdict on a loop: Nyquist's criterion, for any orders and dead time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.analysis.contour import UndecidedError, unstable_roots
from controllers.analysis.margins import Margins, gain_crossovers, margins_of
from controllers.analysis.open_loop import OpenLoop, continuous_loop, late, sampled_loop
from controllers.arrays import Floats
from controllers.laws.form import Form, Law
from controllers.models.process import ProcessModel
from controllers.runtime.loop import Action

# A loop that comes this near to -1 is on the edge, whichever side rounding puts it.
_EDGE_MS = 1e5
SHORTEST_PERIOD, LONGEST_PERIOD = 1e-6, 1e6


@dataclass(frozen=True)
class Verdict:
    stable: bool | None
    """None if it cannot be decided."""
    reason: str = ""
    """Why the loop is not stable, or why that is not known."""
    margins: Margins | None = None

    def as_json(self) -> dict[str, Any]:
        margins = self.margins.as_json() if self.margins else None
        return {"stable": self.stable, "reason": self.reason or None, "margins": margins}


def judge(
    model: ProcessModel, law: Law, period: float | None = None, action: Action = Action.REVERSE
) -> Verdict:
    """Whether `law` holds `model` stable, and by what margins.

    With a `period`, the verdict is on the law as the bank runs it, with its output held from one
    tick to the next. Raises ValueError if the law cannot run at that period.

    >>> from controllers import Fopid, parse_model
    >>> tank, law = parse_model("1/s"), Fopid(kp=3)
    >>> judge(tank, law).stable, judge(tank, law, period=1).stable
    (True, False)
    >>> print(judge(tank, law, period=0.1).margins)
    gain margin 6.667, phase margin 81.4°, Ms 1.176
    """
    return _verdict(*_builder(model, law, period, action))


def judge_form(model: ProcessModel, form: Form, period: float, action: Action) -> Verdict:
    """For a law that is compiled already, perhaps with a schedule's gains."""
    return _verdict(model, _sampler(model, form, period, action))


def is_stable(
    model: ProcessModel, law: Law, period: float | None = None, action: Action = Action.REVERSE
) -> bool | None:
    """The verdict without the margins, which take most of the time."""
    return _verdict(*_builder(model, law, period, action), with_margins=False).stable


def longest_stable_period(
    model: ProcessModel, law: Law, action: Action = Action.REVERSE, *, write_delay: float = 0.0
) -> float | None:
    """The period at which the sampled loop first turns unstable, as the period grows.

    The write lands `write_delay` periods after the read. The answer is None if no period is
    stable, and infinite if all are. A period at which the law cannot run counts as unstable.

    >>> from controllers import Fopid, parse_model
    >>> round(longest_stable_period(parse_model("1/s"), Fopid(kp=4)), 3)
    0.5
    """

    def holds(period: float) -> bool:
        try:
            return bool(is_stable(late(model, write_delay * period), law, period, action))
        except ValueError:
            return False

    # A fractional integral keeps its order for six decades below the sample rate, so on a slow
    # loop a needlessly short period can change the verdict. Start where sampling begins to matter.
    margins = judge(model, law, action=action).margins
    speeds = [*abs(model.poles), *abs(law.paths.feedback.poles)]
    speed = (margins and (margins.crossover or margins.phase_crossover)) or max(speeds, default=1)
    start = min(max(0.01 / speed, SHORTEST_PERIOD), LONGEST_PERIOD)
    tries = (start * 2.0**power for power in (0, -2, -4, -7, -10, *range(1, 9)))
    if (good := next(filter(holds, tries), None)) is None:
        return None
    while holds(bad := good * 1.3):
        if (good := bad) > LONGEST_PERIOD:
            return math.inf
    while bad > good * 1.0002:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


_Builder = Callable[[], OpenLoop] | None
"""None for a law whose gains are all zero."""


def _builder(
    model: ProcessModel, law: Law, period: float | None, action: Action
) -> tuple[ProcessModel, _Builder]:
    if period is not None:
        return model, _sampler(model, law.compile(period), period, action)
    feedback = law.paths.feedback * sign_of(action)
    return model, (lambda: continuous_loop(model, feedback)) if feedback.numerator else None


def _sampler(model: ProcessModel, form: Form, period: float, action: Action) -> _Builder:
    return (lambda: sampled_loop(model, form, period, sign_of(action))) if any(form.gains) else None


def sign_of(action: Action) -> float:
    return 1.0 if action == Action.REVERSE else -1.0


def _verdict(model: ProcessModel, build: _Builder, *, with_margins: bool = True) -> Verdict:
    try:
        with np.errstate(all="ignore"):
            if build is None:
                settles = model.integrators <= 0 and not unstable_roots(model.denominator)
                return Verdict(
                    settles, "" if settles else "the gains are zero, and the model drifts"
                )
            loop = build()
            crossovers = gain_crossovers(loop)
            reason = _objection(loop, crossovers)
            if not with_margins:
                return Verdict(not reason, reason)
            margins = margins_of(loop, crossovers, stable=not reason)
    except UndecidedError as error:
        return Verdict(None, str(error))
    except np.linalg.LinAlgError:
        return Verdict(None, "its numbers are too large or too small to compute with")
    if margins.ms > _EDGE_MS:
        reason = "it is on the very edge of stability"
    return Verdict(not reason, reason, margins)


def _objection(loop: OpenLoop, crossovers: Floats) -> str:
    """Why the loop is unstable, if it is."""
    trace = loop.trace
    if loop.drifts:
        return "a zero at the origin hides an integrator from the feedback, so it drifts"
    if loop.dead_time and not loop.sampled and trace.logs[-1].real >= -1e-9:
        return "its gain stays above 1 at high frequency, which no loop with dead time survives"
    if trace.slope(0) < -1e-3 and trace.logs[0].real < 0:
        raise UndecidedError("its integral action is too weak to compute with")

    # 1 + L can circle the origin only while |L| > 1, and there it turns as L does. So the count
    # needs only the phase at the two ends of each such stretch.
    ends = [2 * round(phase / (2 * np.pi)) for phase in loop(crossovers).imag]
    starts_above = trace.logs[0].real > 0
    if starts_above:
        ends.insert(0, trace.half_turns(0))
    if len(ends) % 2:
        at_nyquist = round(loop(trace.x[-1:]).imag[0] / np.pi) if loop.sampled else None
        ends.append(trace.half_turns(-1) if at_nyquist is None else at_nyquist)
    poles = loop.unstable_poles + sum(ends[::2]) - sum(ends[1::2])
    if poles < 0:
        raise UndecidedError("rounding errors drown its frequency response")
    if poles == 0:
        return ""
    if starts_above and (ends[0] + loop.unstable_poles) % 2 and not loop.unstable_poles:
        return "the feedback is positive, so it runs away; check the action and the signs"
    count = "1 pole" if poles == 1 else f"{poles} poles" if poles < 1000 else "many poles"
    return f"the closed loop has {count} that {'does' if poles == 1 else 'do'} not decay"
