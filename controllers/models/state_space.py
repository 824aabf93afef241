"""Plants as dx/dt = a·x + b·u, y = c·x."""

import math
from dataclasses import dataclass

import numpy as np

from controllers.arrays import Floats


@dataclass(frozen=True, eq=False)
class StateModel:
    a: Floats
    b: Floats
    c: Floats

    @property
    def settles(self) -> bool:
        return bool((np.linalg.eigvals(self.a).real < -1e-7 * abs(self.a).max()).all())

    def held(self, period: float) -> tuple[Floats, Floats]:
        """The matrices of x[k+1] = A·x[k] + B·u[k], for inputs that are held for `period`."""
        states, inputs = self.b.shape
        both = np.vstack([np.hstack([self.a, self.b]), np.zeros((inputs, states + inputs))])
        change = matrix_expm1(both * period)[:states]
        return np.eye(states) + change[:, :states], change[:, states:]


def matrix_expm1(matrix: Floats) -> Floats:
    """exp(matrix) - I by scaling and squaring, which keeps the digits of a slow pole."""
    halvings = max(0, math.frexp(np.linalg.norm(matrix, 1))[1] + 1)
    small, result = np.ldexp(matrix, -halvings), np.zeros_like(matrix)
    for order in range(16, 0, -1):
        result = (small + small @ result) / order
    for _ in range(halvings):
        result = 2 * result + result @ result
    return result
