"""The linear parts of a loop that lie between its output and the measurement that its law sees."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controllers.arrays import Complexes

Response = Callable[[Complexes], Complexes]
"""A stable sampled response, at a list of s with z = exp(s·period)."""


@dataclass(frozen=True)
class LinearPart:
    """What leaves an element is series·(what enters it) + bypass·(the loop's output)."""

    dead_time: float = 0.0
    """In seconds. It adds to the plant's, since it need not be a whole number of periods."""
    series: Response | None = None
    bypass: Response | None = None
    bypass_delay: float = 0.0
    """The longest delay inside `bypass`, in seconds: its response ripples at that rate."""
    poles: tuple[complex, ...] = ()
    """Of both responses, in the s-plane: where an analysis must look closely."""


class Element(Protocol):
    """A frozen description of one such part."""

    def __hash__(self) -> int: ...

    def linear_part(self, period: float) -> LinearPart:
        """The element sampled every `period` seconds. Raises ValueError if it cannot be."""
        ...


@dataclass(frozen=True)
class Delay:
    """exp(-seconds·s) on the way to the plant, as of a time-proportioned output.

    A predictor does not know it.

    >>> Delay(5).linear_part(period=1).dead_time
    5
    """

    seconds: float

    def __post_init__(self) -> None:
        _require_time("a delay", self.seconds)

    def linear_part(self, period: float) -> LinearPart:
        return LinearPart(dead_time=self.seconds)


@dataclass(frozen=True)
class PvFilter:
    """y[k] = y[k-1] + (1 - exp(-period/time))·(x[k] - y[k-1]). A `time` of 0 s is no filter.

    >>> round(PvFilter(time=2).weight(period=1), 4)
    0.3935
    """

    time: float

    def __post_init__(self) -> None:
        _require_time("the PV filter's time", self.time)

    def weight(self, period: float) -> float:
        """The share of each new sample."""
        return -math.expm1(-period / self.time) if self.time else 1.0

    def linear_part(self, period: float) -> LinearPart:
        weight = self.weight(period)

        def lag(s: Complexes) -> Complexes:
            return np.asarray(weight / (weight - (1 - weight) * np.expm1(-s * period)))

        return LinearPart(series=lag, poles=(-1 / self.time,) if weight < 1 else ())


def _require_time(name: str, seconds: float) -> None:
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {seconds:g} s")
