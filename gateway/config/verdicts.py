"""Judges a configured loop against its model, as the bank will run it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from controllers import Action, Law, Loop, parse_model
from controllers.analysis.stability import Verdict, judge_form
from controllers.laws.elements import Element
from gateway.system.notation import format_duration

__all__ = ["Verdict", "judge_loop"]

Gains = tuple[float, float, float]


def judge_loop(loop: Loop, model: str | Sequence[str], elements: Sequence[Element] = ()) -> Verdict:
    """The worst verdict over the loop's schedule, with a whole sentence as its reason or warning.

    `model` runs from the loop's output to its PV. A list holds one for each point of the schedule.
    `elements` are the loop's further linear parts, as for `controllers.analysis.judge`.
    Raises ValueError for a model that does not parse, or a part that cannot run at the period.
    """
    verdicts = []
    for place, text, gains in _cases(loop, model):
        verdict = _judge(text, loop.law, loop.period, loop.action, gains, tuple(elements))
        if not verdict.stable:
            finding = "cannot be judged" if verdict.stable is None else "is unstable"
            where = f"at a period of {format_duration(loop.period)}{place}"
            verdict = replace(verdict, reason=f"the loop {finding} {where}: {verdict.reason}")
        elif verdict.warning:
            finding = f"the loop is stable on its model{place}"
            verdict = replace(verdict, warning=f"{finding}, but {verdict.warning}")
        verdicts.append(verdict)
    return max(verdicts, key=_badness)


def _badness(verdict: Verdict) -> tuple[bool, bool, bool, float]:
    peak = verdict.margins.ms if verdict.margins else 0.0
    return verdict.stable is False, verdict.stable is None, bool(verdict.warning), peak


def _cases(loop: Loop, model: str | Sequence[str]) -> Iterator[tuple[str, str, Gains | None]]:
    schedule = loop.schedule
    if not isinstance(model, str) and len(model) != (len(schedule.at) if schedule else 1):
        raise ValueError("needs one model, or one for each point of the schedule")
    if schedule is None:
        yield "", model if isinstance(model, str) else model[0], None
        return
    points = list(schedule.at)
    if isinstance(model, str):
        # Gains between two stable sets need not be stable.
        points = sorted([*points, *np.convolve(points, [0.5, 0.5], "valid")])
        model = [model] * len(points)
    fixed = loop.law.compile(loop.period).gains
    for at, text in zip(points, model, strict=True):
        yield f" with {schedule.signal} at {at:g}", text, schedule.gains_at(at, fixed)


@lru_cache(maxsize=16_384)
def _judge(
    model: str,
    law: Law,
    period: float,
    action: Action,
    gains: Gains | None,
    elements: tuple[Element, ...],
) -> Verdict:
    form = law.compile(period)
    scheduled = replace(form, gains=gains or form.gains)
    return judge_form(_parsed(model), scheduled, period, action, elements)


_parsed = lru_cache(maxsize=256)(parse_model)
