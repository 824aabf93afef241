"""Process models: sums of real powers of s, with exact dead time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes

Terms = tuple[tuple[float, float], ...]
"""A sum of coefficient · s^order, as (order, coefficient) pairs from the highest order down."""


@dataclass(frozen=True)
class ProcessModel:
    """G(s) = exp(-dead_time · s) · Σ b·s^β / Σ a·s^α."""

    numerator: Terms
    denominator: Terms
    dead_time: float = 0.0

    def __call__(self, s: ArrayLike) -> Complexes:
        """The value at complex frequency `s`."""
        at = np.asarray(s, dtype=complex)
        top, bottom = (
            sum(coefficient * at**order for order, coefficient in terms)
            for terms in (self.numerator, self.denominator)
        )
        return np.asarray(np.exp(-self.dead_time * at) * top / bottom, dtype=complex)
