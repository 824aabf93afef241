"""The one form to which every law compiles."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from controllers.laws.sections import (
    Filter,
    Section,
    parallel_sections,
    sample,
    sample_transient,
)
from controllers.models.process import ProcessModel
from controllers.models.rational import Rational

NO_FILTER = sample([], 1.0)

# H-infinity designs stand a pole just left of the origin in for an integrator. One that is this
# many times slower than every other corner is treated as one.
_INTEGRATOR_SEPARATION = 100
_WIDEST_GAIN_SPAN = 1e8


@dataclass(frozen=True, eq=False)
class Form:
    """u = kp·(b·r - y) + ki·slow(r - y) + kd·(fast_static + fast)(c·r - y), with r prefiltered.

    `slow` holds the states that could wind up, so the bank can stop it at a limit. `fast` and
    `prefilter` are transients, which die away by themselves.
    """

    gains: tuple[float, float, float]
    """kp, ki and kd. They stay outside the filters so that a schedule can move them."""
    slow: Filter = NO_FILTER
    fast: Filter = NO_FILTER
    fast_static: float = 0.0
    integrates: bool = False
    setpoint_weights: tuple[float, float] = (1.0, 1.0)
    prefilter: Filter = NO_FILTER


class Paths(NamedTuple):
    """u = setpoint(s)·r - feedback(s)·y: a law as on paper, before it is sampled."""

    feedback: ProcessModel
    setpoint: ProcessModel


class Law(Protocol):
    """A linear control law, from error to output."""

    def __hash__(self) -> int: ...

    @property
    def paths(self) -> Paths:
        """The law in continuous time."""
        ...

    def compile(self, period: float) -> Form:
        """The law sampled every `period` seconds. Raises ValueError if it cannot be."""
        ...


def compile_rational(law: Rational, period: float, prefilter: Rational | None = None) -> Form:
    """Compile a proper `law`, behind a stable `prefilter` whose static gain is 1."""
    sections = parallel_sections(law)
    slow = [s for s in sections if not s.settles or _stands_for_integrator(s, law)]
    integrates = bool(slow)
    if not integrates:
        # A lag keeps pushing the output under a standing error, as an integral does.
        static = float(law(0).real)
        slow = [s for s in sections if len(s.b) == 1 and s.steady_state[0] * static > 0]
    fast = [section for section in sections if section not in slow]
    transient = sample_transient(fast, period)
    _check_precision(law, fast, period)
    proportional = law.high_frequency_gain + sum(section.steady_state[0] for section in fast)
    return Form(
        gains=(float(proportional), 1.0, 1.0),
        slow=sample(slow, period, from_rest=not integrates),
        fast=transient,
        integrates=integrates,
        prefilter=transient_of(prefilter, period) if prefilter else NO_FILTER,
    )


def transient_of(stable: Rational, period: float) -> Filter:
    return sample_transient(parallel_sections(stable), period)


def _stands_for_integrator(section: Section, law: Rational) -> bool:
    slowest, *others = np.sort(np.abs(law.poles + law.zeros))
    return bool(
        others
        and abs(section.poles).max() <= slowest
        and slowest * _INTEGRATOR_SEPARATION <= others[0]
    )


def _check_precision(law: Rational, fast: list[Section], period: float) -> None:
    """Where a law levels off, its sections must not be cancelling away their digits."""
    corners = [abs(zero) for zero in law.zeros if 0 < abs(zero) * period < math.pi]
    if corners:
        level = abs(law(max(corners) * (1 + 1j)))
        if sum(abs(section.steady_state[0]) for section in fast) > _WIDEST_GAIN_SPAN * level > 0:
            raise ValueError(
                f"the law's gain spans more than {_WIDEST_GAIN_SPAN:g}, which cannot be computed "
                "accurately; write poles that stand for integrators as exact zeros in den"
            )


def require_finite(**values: float) -> None:
    for name, value in values.items():
        if not math.isfinite(value):
            raise ValueError(f"{name} must be a finite number, not {value}")


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be above 0, not {value:g}")
