"""Decouplers: matrices that give each loop a channel of its own in an interacting plant."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes, Floats
from controllers.models.state_space import StateModel

# Relative size below which a product or a singular value counts as zero.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Decoupling:
    """u = f·v - k·x, in deviations: v the loops' outputs, x the plant's states, u the valves."""

    f: Floats
    k: Floats
    plant: StateModel | None = field(default=None, repr=False)
    """The model that state feedback was designed for."""

    @property
    def hidden_poles(self) -> Complexes:
        """The zeros of `plant`, which state feedback turns into poles that no loop can see."""
        if (plant := self.plant) is None:
            return np.zeros(0, dtype=complex)
        integrators = sum(channel_orders(plant.a, plant.b, plant.c))
        poles = np.linalg.eigvals(plant.a - plant.b @ self.k).astype(complex)
        hidden = poles[np.argsort(abs(poles))[integrators:]]
        hidden.real[abs(hidden.real) < 1e-7 * abs(plant.a).max()] = 0
        return hidden


def state_feedback_decoupling(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> Decoupling:
    """Falb and Wolovich's feedback, which makes each output of dx/dt = a·x + b·u an integrator.

    With p the least j for which c_i·a^j·b is not zero, N has rows c_i·a^p·b, f = N⁻¹, and
    k = N⁻¹·[c_i·a^(p+1)]. Channel i is then 1/s^(p+1).

    >>> state_feedback_decoupling(a=[[-0.2]], b=[[4]], c=[[1]])
    Decoupling(f=array([[0.25]]), k=array([[-0.05]]))
    """
    dynamics, inputs, outputs = _matrix("a", a), _matrix("b", b), _matrix("c", c)
    states, channels = inputs.shape
    if dynamics.shape != (states, states) or outputs.shape != (channels, states):
        raise ValueError(
            f"b has {states} states and {channels} inputs, "
            f"so a must be {states} by {states} and c {channels} by {states}"
        )
    rows = np.array([_first_reached(row, dynamics, inputs)[0] for row in outputs])
    f = _inverse(rows @ inputs)
    return Decoupling(f, f @ rows @ dynamics, StateModel(dynamics, inputs, outputs))


def channel_orders(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> list[int]:
    """The number of integrators that state feedback leaves in each channel."""
    dynamics, inputs = _matrix("a", a), _matrix("b", b)
    return [_first_reached(row, dynamics, inputs)[1] + 1 for row in _matrix("c", c)]


def static_decoupling(gain: ArrayLike) -> Decoupling:
    """The inverse of the steady-state gain matrix, whose rows are measurements and columns valves.

    >>> static_decoupling([[2, 0], [2, 1]]).f
    array([[ 0.5,  0. ],
           [-1. ,  1. ]])
    """
    f = _inverse(_matrix("gain", gain))
    return Decoupling(f, np.zeros((len(f), 0)))


def relative_gain_array(gain: ArrayLike) -> Floats:
    """Bristol's measure of interaction: G times the transpose of G⁻¹, element by element.

    >>> relative_gain_array([[1, 1], [1, -1]])
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    matrix = _matrix("gain", gain)
    return matrix * _inverse(matrix).T


def _first_reached(row: Floats, a: Floats, b: Floats) -> tuple[Floats, int]:
    """row·a^p and p, for the first derivative of this output on which the inputs act."""
    for power in range(len(a)):
        if np.any(abs(row @ b) > _NEGLIGIBLE * (abs(row) @ abs(b))):
            return row, power
        row = row @ a
    raise ValueError("the plant cannot be decoupled: no input moves one of its outputs")


def _inverse(matrix: Floats) -> Floats:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError("the matrix must be square: one valve for each loop")
    # Units alone must not make a matrix look singular.
    scaled = matrix
    for axis in (0, 1):
        size = abs(scaled).max(axis=axis, keepdims=True)
        scaled = scaled / np.where(size > 0, size, 1)
    if np.linalg.matrix_rank(scaled, rtol=_NEGLIGIBLE) < len(matrix):
        raise ValueError(
            "the plant cannot be decoupled: the matrix is singular, "
            "so the valves do not move the measurements independently"
        )
    inverse = np.asarray(np.linalg.inv(matrix), dtype=float)
    if not np.isfinite(inverse).all():
        raise ValueError("the gains are too small to invert")
    return inverse


def _matrix(name: str, rows: ArrayLike) -> Floats:
    problem = f"{name} must be rows of finite numbers, all of one length"
    try:
        matrix = np.array(rows, dtype=float)
    except ValueError:
        raise ValueError(problem) from None
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise ValueError(problem)
    return matrix
