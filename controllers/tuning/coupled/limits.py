"""A process matrix at rest, without its units, and at the speed that a loop can reach."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Flags, Floats
from controllers.models.matrix import ProcessMatrix
from controllers.models.process import ProcessModel

MOST_GAIN = 10.0
"""Of a loop's controller times its element's static gain, where no dead time limits the loop."""
_ABSENT = -1e12
_OMEGA = np.geomspace(1e-9, 1e6, 1500)


def potentials(process: ProcessMatrix, weights: Floats) -> tuple[Floats, Floats] | None:
    """a and the least b ≥ 0 with a_i + b_j ≥ the weight of each element, and the least sum.

    They are the dual of the assignment problem. None if no pairing avoids every "0".
    """
    from scipy.optimize import linear_sum_assignment

    weights = np.where(present(process), weights, _ABSENT)
    rows, columns = linear_sum_assignment(weights, maximize=True)
    if (paired := weights[rows, columns]).min() == _ABSENT:
        return None
    b = np.zeros(len(rows))
    for _ in rows:
        b = np.maximum(b, (weights - (paired - b[columns])[:, None]).max(axis=0))
    return paired - b[columns], b


def present(process: ProcessMatrix) -> Flags:
    return np.array([[each is not None for each in row] for row in process.rows])


def table_of(process: ProcessMatrix, figure: str) -> Floats:
    """One attribute of each element, and 0 where there is none."""
    return np.array([[getattr(x, figure) if x else 0.0 for x in row] for row in process.rows])


def gains_at_rest(process: ProcessMatrix) -> Floats:
    """The limit of diag(s^a)·G(s)·diag(s^b) as s → 0, for a square process.

    Scaling changes no relative gain, so those of this matrix are the limit of the process's.

    >>> gains_at_rest(ProcessMatrix.parse([["2/s", "3/(s+1)"], ["1/(s+1)", "4/(s+1)"]]))
    array([[2., 0.],
           [1., 4.]])
    """
    orders, gains = table_of(process, "integrators"), table_of(process, "gain")
    if (found := potentials(process, orders)) is None:
        return gains
    return np.where(abs(np.add.outer(*found) - orders) < 1e-9, gains, 0.0)


def hides_a_ramp(process: ProcessMatrix) -> bool:
    """Whether some minor integrates more than the determinant, so that a valve must ramp.

    >>> hides_a_ramp(ProcessMatrix.parse([["1/(s+1)", "1/s"], ["0", "1/(s+1)"]]))
    True
    """
    from scipy.optimize import linear_sum_assignment

    orders = table_of(process, "integrators")
    weights = orders.clip(min=0), np.where(present(process), orders, _ABSENT)
    minor, whole = (x[linear_sum_assignment(x, maximize=True)].sum() for x in weights)
    return bool(minor > max(whole, 0) + 1 - 1e-9)


def unit_scales(matrix: ArrayLike) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns that give each about the same length (Sinkhorn).

    The scaled matrix is the same whatever the units of the rows and columns were.
    """
    sizes = np.abs(np.asarray(matrix))
    rows, columns = np.nonzero(sizes)
    height, width = sizes.shape
    terms = np.hstack([np.eye(height)[rows], np.eye(width)[columns]])
    start = np.exp(np.linalg.lstsq(terms, -np.log(sizes[rows, columns]))[0])
    left, right = start[:height], start[height:]
    for _ in range(20):
        lengths = np.linalg.norm(sizes * np.outer(left, right), axis=0)
        right = right / np.where(lengths > 0, lengths, 1)
        lengths = np.linalg.norm(sizes * np.outer(left, right), axis=1)
        left = left / np.where(lengths > 0, lengths, 1)
    return left, right


def without_units(gains: Floats) -> Floats:
    return np.asarray(gains * np.outer(*unit_scales(gains)))


def is_singular(gains: Floats) -> bool:
    return bool(np.linalg.matrix_rank(without_units(gains), rtol=1e-9) < min(gains.shape))


def crossover_of(model: ProcessModel) -> float:
    """About where a PI loop on this element would cross over, in rad/s."""
    limit = 0.5 / model.dead_time if model.dead_time else gain_limit_of(model)
    values = replace(model, dead_time=0.0)(1j * _OMEGA)
    lag = -np.unwrap(np.angle(values / values[0])) + _OMEGA * model.dead_time
    late = lag > math.radians(max(120 - 90 * model.integrators, 30))
    found = min(limit, float(_OMEGA[late.argmax()]) if late.any() else math.inf)
    if found < math.inf:
        return found
    corners = abs(np.append(model.poles, model.zeros))
    # A bare integrator or gain has no time scale of its own.
    bare = float(np.clip(MOST_GAIN * abs(model.gain), 0.01, 1)) if model.integrators else 1.0
    return float(corners.max()) if corners.size else bare


def gain_limit_of(model: ProcessModel) -> float:
    """Where an element that settles has fallen to 1/MOST_GAIN of its static gain."""
    fallen = abs(model(1j * _OMEGA)) * MOST_GAIN < abs(model.gain)
    return float(_OMEGA[fallen.argmax()]) if fallen.any() and not model.integrators else math.inf
