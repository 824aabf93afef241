"""What every tuning method returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from controllers.blocks.core.loop import Action
from controllers.laws.form import Law
from controllers.models.process import ProcessModel

PidForm = Literal["p", "pi", "pid"]


@dataclass(frozen=True)
class Tuning:
    """A method's answer. It may still be unstable: `controllers.analysis.judge` tells."""

    law: Law
    action: Action
    details: Mapping[str, float | str] = field(default_factory=dict)
    """What the method found or chose on the way."""
    shortfall: str = ""
    """What was asked for and not reached."""


def with_positive_gain(model: ProcessModel) -> tuple[ProcessModel, Action]:
    """The action that a model needs, and the model as the law then sees it."""
    # Not the sign of the static gain, which each unstable real pole turns round.
    if model.numerator[-1][1] * model.denominator[0][1] > 0:
        return model, Action.REVERSE
    return model * -1, Action.DIRECT


def all_with_positive_gain(models: Sequence[ProcessModel]) -> tuple[list[ProcessModel], Action]:
    if not models:
        raise ValueError("needs at least one model")
    turned, actions = zip(*map(with_positive_gain, models), strict=True)
    if len(set(actions)) > 1:
        raise ValueError("the models' gains differ in sign, so no one controller can serve them")
    return list(turned), actions[0]


def gain_count(form: str) -> int:
    if form not in get_args(PidForm):
        raise ValueError(f"the form must be p, pi or pid, not {form!r}")
    return len(form)


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
