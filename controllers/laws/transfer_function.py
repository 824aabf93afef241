"""Any proper rational law, such as an H-infinity design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.laws.form import Form, Paths, compile_rational
from controllers.models.process import ProcessModel
from controllers.models.rational import Rational

MAX_ORDER = 20


@dataclass(frozen=True)
class TransferFunction:
    """C(s) = num(s)/den(s), with coefficients from the highest power of s down.

    >>> TransferFunction(num=[2, 0.1], den=[1, 0]).compile(period=0.1).integrates
    True
    """

    num: Sequence[float]
    den: Sequence[float]

    def __post_init__(self) -> None:
        if max(len(self.num), len(self.den)) > MAX_ORDER + 1:
            raise ValueError(f"the order is above {MAX_ORDER}; reduce the controller first")
        if not np.isfinite([*self.num, *self.den]).all():
            raise ValueError("num and den must hold finite numbers")
        law = self.rational
        if len(law.zeros) > len(law.poles):
            raise ValueError("the law is improper: num has a higher order than den; add a filter")
        if 0 in law.zeros and 0 in law.poles:
            raise ValueError("num and den share a factor s; cancel it")

    def __hash__(self) -> int:
        return hash((*self.num, *self.den))

    @property
    def rational(self) -> Rational:
        return Rational.from_polynomials(self.num, self.den)

    @property
    def paths(self) -> Paths:
        model = ProcessModel.from_polynomials(self.num, self.den)
        return Paths(model, model)

    def compile(self, period: float) -> Form:
        return compile_rational(self.rational, period)
