"""The verdict on a loop: Nyquist's criterion, for any orders and dead time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.analysis.chain import Chain
from controllers.analysis.contour import UndecidedError, unstable_roots
from controllers.analysis.margins import Margins, gain_crossovers, margins_of
from controllers.analysis.nyquist import objection
from controllers.analysis.open_loop import SampledController, continuous_loop, late
from controllers.analysis.tolerance import Tolerance, tolerance_of
from controllers.blocks.core.loop import Action
from controllers.laws.elements import Element
from controllers.laws.form import Form, Law
from controllers.models.process import ProcessModel

# A loop that comes this near to -1 is on the edge, whichever side rounding puts it.
EDGE_MS = 1e5
SHORTEST_PERIOD, LONGEST_PERIOD = 1e-6, 1e6
ELEMENTS_NEED_A_PERIOD = "a PV filter, a predictor or a delay is judged as it runs; give a period"


@dataclass(frozen=True)
class Verdict:
    stable: bool | None
    """None if it cannot be decided."""
    reason: str = ""
    """Why the loop is not stable, or why that is not known."""
    margins: Margins | None = None
    tolerance: Tolerance | None = None
    """Of an error in the model, for a stable loop with a predictor."""
    warning: str = ""
    """Why a loop that is stable on its model may not be so on the plant."""

    def as_json(self) -> dict[str, Any]:
        margins = self.margins.as_json() if self.margins else None
        found = {"stable": self.stable, "reason": self.reason or None, "margins": margins}
        return {**found, **self.model_error_json()}

    def model_error_json(self) -> dict[str, Any]:
        """Empty but for a stable loop with a predictor."""
        if self.tolerance is None:
            return {}
        return {"tolerance": self.tolerance.as_json(), "warning": self.warning or None}


def judge(
    model: ProcessModel,
    law: Law,
    period: float | None = None,
    action: Action = Action.REVERSE,
    *,
    elements: Sequence[Element] = (),
) -> Verdict:
    """Whether `law` holds `model` stable, and by what margins.

    With a `period`, the verdict is on the law as the bank runs it, with its output held from one
    tick to the next. `elements` lie between the output and the law's measurement, in the order of
    the signal: `Delay`, `SmithPredictor`, `PvFilter`. They need a period. `model` is the plant,
    which need not be the predictor's model. Raises ValueError if the law or an element cannot run
    at that period.

    >>> from controllers import Fopid, parse_model
    >>> tank, law = parse_model("1/s"), Fopid(kp=3)
    >>> judge(tank, law).stable, judge(tank, law, period=1).stable
    (True, False)
    >>> print(judge(tank, law, period=0.1).margins)
    gain margin 6.667, phase margin 81.4°, Ms 1.176
    >>> from controllers import SmithPredictor
    >>> pipe, law = parse_model("exp(-30*s)/(10*s+1)"), Fopid(kp=2, ki=0.2)
    >>> [judge(pipe, law, 1, elements=each).stable for each in ([], [SmithPredictor(pipe)])]
    [False, True]
    """
    return _verdict(model, _controller(law, period, action, elements))


def judge_form(
    model: ProcessModel, form: Form, period: float, action: Action, elements: Sequence[Element] = ()
) -> Verdict:
    """For a law that is compiled already, perhaps with a schedule's gains."""
    return _verdict(model, _sampled(form, period, action, elements))


def is_stable(
    model: ProcessModel,
    law: Law,
    period: float | None = None,
    action: Action = Action.REVERSE,
    *,
    elements: Sequence[Element] = (),
) -> bool | None:
    """The verdict without the margins, which take most of the time."""
    return _verdict(model, _controller(law, period, action, elements), with_margins=False).stable


def longest_stable_period(
    model: ProcessModel,
    law: Law,
    action: Action = Action.REVERSE,
    *,
    write_delay: float = 0.0,
    elements: Sequence[Element] = (),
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
            plant = late(model, write_delay * period)
            return bool(is_stable(plant, law, period, action, elements=elements))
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


def sign_of(action: Action) -> float:
    return 1.0 if action == Action.REVERSE else -1.0


_Controller = SampledController | ProcessModel | None
"""Sampled, or in continuous time; None for a law whose gains are all zero."""


def _controller(
    law: Law, period: float | None, action: Action, elements: Sequence[Element]
) -> _Controller:
    if period is not None:
        return _sampled(law.compile(period), period, action, elements)
    if elements:
        raise ValueError(ELEMENTS_NEED_A_PERIOD)
    feedback = law.paths.feedback * sign_of(action)
    return feedback if feedback.numerator else None


def _sampled(form: Form, period: float, action: Action, elements: Sequence[Element]) -> _Controller:
    chain = Chain(elements, period)
    return SampledController(form, period, sign_of(action), chain) if any(form.gains) else None


def _verdict(model: ProcessModel, controller: _Controller, *, with_margins: bool = True) -> Verdict:
    try:
        with np.errstate(all="ignore"):
            return _decided(model, controller, with_margins)
    except UndecidedError as error:
        return Verdict(None, str(error))
    except np.linalg.LinAlgError:
        return Verdict(None, "its numbers are too large or too small to compute with")


def _decided(model: ProcessModel, controller: _Controller, with_margins: bool) -> Verdict:
    if controller is None:
        settles = model.integrators <= 0 and not unstable_roots(model.denominator)
        return Verdict(settles, "" if settles else "the gains are zero, and the model drifts")
    if isinstance(controller, ProcessModel):
        loop = continuous_loop(model, controller)
    else:
        loop = controller.around(model)
    crossovers = gain_crossovers(loop)
    reason = objection(loop, crossovers)
    if not with_margins:
        return Verdict(not reason, reason)
    margins = margins_of(loop, crossovers, stable=not reason)
    if margins.ms > EDGE_MS:
        reason = "it is on the very edge of stability"
    if reason or isinstance(controller, ProcessModel) or not controller.chain.predicts:
        return Verdict(not reason, reason, margins)
    tolerance = tolerance_of(model, controller, loop, margins)
    longest = tolerance.dead_time[1]
    return Verdict(
        True,
        margins=replace(margins, delay=None if longest is None else longest - model.dead_time),
        tolerance=tolerance,
        warning=tolerance.warning(model.dead_time, controller.period),
    )
