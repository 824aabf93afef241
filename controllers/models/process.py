"""Process models: sums of real powers of s, with exact dead time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes, Floats
from controllers.models import terms
from controllers.models.laplace import step_at
from controllers.models.terms import ONE, Terms

MAX_APPROXIMATION_ORDER = 20


@dataclass(frozen=True)
class ProcessModel:
    """G(s) = exp(-dead_time · s) · Σ b·s^β / Σ a·s^α.

    Models multiply, divide and add. `str` gives an expression that `parse_model` reads, and a
    format such as `f"{model:.4}"` sets its digits.

    >>> print(ProcessModel.from_polynomials([2], [10, 1], dead_time=3) * 0.5)
    1*exp(-3*s)/(10*s+1)
    """

    numerator: Terms
    denominator: Terms
    dead_time: float = 0.0

    @classmethod
    def from_polynomials(
        cls, num: ArrayLike, den: ArrayLike, dead_time: float = 0.0
    ) -> "ProcessModel":
        """From coefficients that run from the highest power of s down."""
        return cls(terms.from_polynomial(num), terms.from_polynomial(den), float(dead_time))

    @classmethod
    def power(cls, order: float, coefficient: float = 1.0) -> "ProcessModel":
        """coefficient · s^order."""
        return _reduced(terms.collect([(order, coefficient)]), ONE, 0.0)

    @classmethod
    def from_control(cls, system: Any, dead_time: float = 0.0) -> "ProcessModel":
        """From a python-control system in continuous time, with one input and one output."""
        import control

        if not system.issiso() or system.isdtime(strict=True):
            raise ValueError("the system must be continuous, with one input and one output")
        transfer = control.tf(system)
        return cls.from_polynomials(transfer.num[0][0], transfer.den[0][0], dead_time)

    def to_control(self) -> Any:
        """As a python-control transfer function, which holds no dead time: use `pade` first."""
        import control

        if self.dead_time:
            raise ValueError("python-control holds no dead time; approximate it with pade or lags")
        return control.tf(*self.polynomials)

    def __call__(self, s: ArrayLike) -> Complexes:
        """The value at complex frequency `s`."""
        at = np.asarray(s, dtype=complex)
        top, bottom = (
            sum(coefficient * at**order for order, coefficient in part)
            for part in (self.numerator, self.denominator)
        )
        return np.asarray(np.exp(-self.dead_time * at) * top / bottom, dtype=complex)

    def frequency_response(self, omega: ArrayLike) -> Complexes:
        """G(jω), for ω in rad/s."""
        return self(1j * np.asarray(omega, dtype=float))

    def step_response(self, times: ArrayLike) -> Floats:
        """The response to a unit step at time 0, at any times.

        >>> ProcessModel.from_polynomials([2], [10, 1], 3).step_response([1, 13]).round(4)
        array([0.    , 1.2642])
        """
        growth = float(self.poles.real.max(initial=0.0))
        late = np.asarray(times, dtype=float) - self.dead_time
        return step_at(replace(self, dead_time=0.0), late, growth)

    def pade(self, num_order: int, den_order: int | None = None) -> "ProcessModel":
        """With Padé's approximation in place of the dead time. One order stands for both.

        >>> print(ProcessModel.from_polynomials([1], [1], dead_time=1).pade(1))
        (-0.5*s+1)/(0.5*s+1)
        """
        m, n = num_order, num_order if den_order is None else den_order
        if not 0 <= m <= n <= MAX_APPROXIMATION_ORDER or n == 0:
            raise ValueError(f"Padé orders must rise, to between 1 and {MAX_APPROXIMATION_ORDER}")
        top, bottom = (
            terms.collect(
                (k, math.comb(order, k) / math.perm(m + n, k) * time**k) for k in range(order + 1)
            )
            for order, time in ((m, -self.dead_time), (n, self.dead_time))
        )
        return replace(self, dead_time=0.0) * ProcessModel(top, bottom)

    def lags(self, count: int) -> "ProcessModel":
        """With 1/(L·s/count + 1)^count in place of the dead time L."""
        if not 1 <= count <= MAX_APPROXIMATION_ORDER:
            raise ValueError(f"the number of lags must be from 1 to {MAX_APPROXIMATION_ORDER}")
        lag = self.dead_time / count
        chain = terms.collect((k, math.comb(count, k) * lag**k) for k in range(count + 1))
        return replace(self, dead_time=0.0) * ProcessModel(ONE, chain)

    @property
    def is_rational(self) -> bool:
        """Whether all orders are whole. There may be dead time."""
        return terms.is_polynomial(self.numerator + self.denominator)

    @property
    def polynomials(self) -> tuple[Floats, Floats]:
        """Numerator and denominator, from the highest power of s down."""
        if not self.is_rational:
            raise ValueError("the model must have whole powers of s")
        return terms.to_polynomial(self.numerator), terms.to_polynomial(self.denominator)

    @property
    def poles(self) -> Complexes:
        """Those away from the origin; see `integrators`."""
        return terms.roots(self.denominator).copy()

    @property
    def zeros(self) -> Complexes:
        """Those away from the origin."""
        return terms.roots(self.numerator).copy()

    @property
    def integrators(self) -> float:
        """ν, where G tends to gain/s^ν at low frequency."""
        return self.denominator[-1][0] - self.numerator[-1][0]

    @property
    def gain(self) -> float:
        """The static gain; for an integrating model, the rate of its ramp."""
        return self.numerator[-1][1] / self.denominator[-1][1]

    @property
    def relative_order(self) -> float:
        """r, where G falls as 1/s^r at high frequency."""
        return self.denominator[0][0] - self.numerator[0][0]

    def __mul__(self, other: "ProcessModel | float") -> "ProcessModel":
        right = other if isinstance(other, ProcessModel) else self.power(0, other)
        return _reduced(
            terms.times(self.numerator, right.numerator),
            terms.times(self.denominator, right.denominator),
            self.dead_time + right.dead_time,
        )

    def __truediv__(self, other: "ProcessModel") -> "ProcessModel":
        return self * ProcessModel(other.denominator, other.numerator, -other.dead_time)

    def __add__(self, other: "ProcessModel") -> "ProcessModel":
        if self.dead_time != other.dead_time:
            raise ValueError("the dead time must multiply the whole model")
        top = terms.times(self.numerator, other.denominator)
        top += terms.times(other.numerator, self.denominator)
        bottom = terms.times(self.denominator, other.denominator)
        return _reduced(terms.collect(top), bottom, self.dead_time)

    def __str__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        digits = int(spec.strip(".g") or 6)
        top, bottom = (terms.write(part, digits) for part in (self.numerator, self.denominator))
        text = f"({top})" if len(self.numerator) > 1 else top
        if self.dead_time:
            text += f"*exp({-self.dead_time:.{digits}g}*s)"
        if bottom != "1":
            text += "/s" if bottom == "s" else f"/({bottom})"
        return text


def _reduced(numerator: Terms, denominator: Terms, dead_time: float) -> ProcessModel:
    """Without a power of s that both parts share."""
    if not denominator:
        raise ValueError("the model divides by zero")
    shared = ((-min(order for order, _ in numerator + denominator), 1.0),)
    return ProcessModel(terms.times(numerator, shared), terms.times(denominator, shared), dead_time)
