"""A filter on the setpoint, which shapes the response to it and leaves the feedback alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from controllers.models.process import ProcessModel
from controllers.models.rational import Rational

MAX_ORDER = 4


@dataclass(frozen=True)
class Prefilter:
    """F(s) = num(s)/den(s), from the highest power of s down: stable, proper, and with F(0) = 1.

    >>> print(Prefilter(num=(10, 1), den=(40, 1)).model)
    (10*s+1)/(40*s+1)
    """

    num: Sequence[float]
    den: Sequence[float]

    def __post_init__(self) -> None:
        if not 0 < len(self.num) <= len(self.den) <= MAX_ORDER + 1:
            raise ValueError(
                f"the prefilter's den may have up to {MAX_ORDER + 1} numbers, and num no more"
            )
        if not all(map(math.isfinite, (*self.num, *self.den))) or not self.den[0]:
            raise ValueError("the prefilter needs finite numbers, and den must not start with 0")
        if self.num[-1] != self.den[-1]:
            raise ValueError(
                "the prefilter's num and den must end in the same number, "
                "or the loop would miss its setpoint"
            )
        if any(pole.real >= -1e-6 * abs(pole) for pole in self.rational.poles):
            raise ValueError("the prefilter must be stable")

    def __hash__(self) -> int:
        return hash((*self.num, *self.den))

    @property
    def rational(self) -> Rational:
        return Rational.from_polynomials(self.num, self.den)

    @property
    def model(self) -> ProcessModel:
        return ProcessModel.from_polynomials(self.num, self.den)
