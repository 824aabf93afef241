"""The fractional lead-lag compensator."""

import math
from dataclasses import dataclass

from controllers.laws.form import Form, Paths, compile_rational, require_finite, require_positive
from controllers.laws.fractional import oustaloup
from controllers.models.rational import Rational

_PAIRS_PER_DECADE = 6
_MAX_RATIO = 1e6


@dataclass(frozen=True)
class LeadLag:
    """C(s) = k·((1 + lead·s) / (1 + lag·s))^α, with α in (0, 2].

    >>> round(float(abs(LeadLag(k=2, lead=9, lag=1, alpha=0.5).rational(1e6j))), 3)
    6.0
    """

    k: float
    lead: float
    lag: float
    alpha: float = 1.0

    def __post_init__(self) -> None:
        require_finite(k=self.k)
        require_positive(lead=self.lead, lag=self.lag)
        if not 0 < self.alpha <= 2:
            raise ValueError(f"alpha must be above 0 and at most 2, not {self.alpha:g}")
        if not 1 / _MAX_RATIO <= self.lead / self.lag <= _MAX_RATIO:
            raise ValueError(f"lead and lag may differ by a factor of {_MAX_RATIO:g} at most")

    @property
    def rational(self) -> Rational:
        whole, fraction = int(self.alpha), self.alpha % 1
        zero, pole = 1 / self.lead, 1 / self.lag
        exact = Rational((-zero,) * whole, (-pole,) * whole, self.k * (pole / zero) ** whole)
        if not fraction:
            return exact
        # Oustaloup's ladder between two corners tends to this very function, times zero^α.
        pairs = 2 + math.ceil(_PAIRS_PER_DECADE * abs(math.log10(pole / zero)))
        return exact * oustaloup(fraction, zero, pole, pairs) * Rational(gain=zero**-fraction)

    @property
    def paths(self) -> Paths:
        return Paths(self.rational.model, self.rational.model)

    def compile(self, period: float) -> Form:
        return compile_rational(self.rational, period)
