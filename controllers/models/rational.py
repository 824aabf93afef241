"""Rational transfer functions, kept as factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes
from controllers.models.process import ProcessModel


@dataclass(frozen=True)
class Rational:
    """gain · Π(s - zero) / Π(s - pole).

    The factors are never multiplied out: the corners of a fractional approximation span seven
    decades, and a polynomial of them keeps none of its digits.
    """

    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    gain: float = 1.0

    @classmethod
    def from_polynomials(cls, num: Sequence[float], den: Sequence[float]) -> "Rational":
        """Factor a ratio of polynomials, each given from the highest power of s down."""
        top, bottom = (np.trim_zeros(np.asarray(part, dtype=float), "f") for part in (num, den))
        if not top.size or not bottom.size:
            raise ValueError("num and den each need a coefficient that is not zero")
        return cls(tuple(np.roots(top)), tuple(np.roots(bottom)), float(top[0] / bottom[0]))

    def __mul__(self, other: "Rational") -> "Rational":
        return Rational(self.zeros + other.zeros, self.poles + other.poles, self.gain * other.gain)

    def __call__(self, s: ArrayLike) -> Complexes:
        """The value at complex frequency `s`."""
        at = np.asarray(s, dtype=complex)[..., None]
        ratio = np.prod(at - self.zeros, axis=-1) / np.prod(at - self.poles, axis=-1)
        return np.asarray(self.gain * ratio, dtype=complex)

    @property
    def model(self) -> ProcessModel:
        """Multiplied out: for the few factors of a law, not for a fractional power's ladder."""
        top, bottom = (np.poly(np.array(roots)) for roots in (self.zeros, self.poles))
        return ProcessModel.from_polynomials(self.gain * top, bottom)

    @property
    def high_frequency_gain(self) -> float:
        return self.gain if len(self.zeros) == len(self.poles) else 0.0
