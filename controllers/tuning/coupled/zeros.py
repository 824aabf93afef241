"""The transmission zeros of a square process that lie in the right half-plane."""

import math
from dataclasses import replace

import numpy as np

from controllers.arrays import Complexes
from controllers.models.matrix import ProcessMatrix
from controllers.tuning.coupled.limits import potentials, table_of

_ANGLES = np.pi / 2 * np.array([0, 0.3, 0.6, 0.8, 0.95])
_SEEDS_A_DECADE = 10
_NUDGE = 1e-6


def right_half_plane_zeros(process: ProcessMatrix, up_to: float) -> Complexes:
    """The roots of det G(s) with Re s > 0 and |s| < `up_to`, slowest first, one of each pair.

    Dead times and fractional orders are exact: this is Newton's method in log s, from a grid.
    Dead times can give a process infinitely many such zeros, hence the bound.

    >>> plant = ProcessMatrix.parse([["1/(s+1)", "2/(s+3)"], ["1/(s+1)", "1/(s+1)"]])
    >>> right_half_plane_zeros(plant, 100).round(6)
    array([1.+0.j])
    """
    delays = table_of(process, "dead_time")
    if (common := potentials(process, -delays)) is None:
        return np.zeros(0, dtype=complex)
    # A delay that a whole row or column shares moves no zero, but leads the search astray.
    left = (delays + np.add.outer(*common)).clip(0)
    bare = ProcessMatrix(
        [
            [x and replace(x, dead_time=float(left[i, j])) for j, x in enumerate(row)]
            for i, row in enumerate(process.rows)
        ]
    )
    corners = [abs(np.append(x.poles, x.zeros)) for _, _, x in process.elements()]
    lowest = float(np.concatenate([[up_to / 100], *corners]).min()) / 1e4
    sizes = np.arange(math.log(lowest), math.log(up_to) + 0.2, math.log(10) / _SEEDS_A_DECADE)
    at = np.add.outer(sizes, 1j * _ANGLES).ravel()
    if left.max() > 0:
        ripples = np.arange(1, 200) * np.pi / (2 * left.max())
        at = np.append(at, np.log(ripples[ripples < up_to]) + 1j * _ANGLES[-1])

    found = []
    with np.errstate(all="ignore"):
        for _ in range(60):
            here, beside = (np.linalg.det(bare(np.exp(at + each))) for each in (0, _NUDGE))
            step = np.where(here == 0, 0, _NUDGE * here / (beside - here))
            at = at - step / np.maximum(2 * abs(step), 1)
            found.append(at[done := abs(step) < 1e-8])
            near = (abs(at.imag) < 2) & (at.real > sizes[0] - 3) & (at.real < sizes[-1] + 1)
            if not (at := at[near & ~done]).size:
                break
    roots = np.exp(np.concatenate(found))
    roots = roots[(roots.real > 1e-6 * abs(roots)) & (abs(roots) < up_to)]
    roots = roots.real + 1j * np.where(abs(roots.imag) > 1e-5 * abs(roots), abs(roots.imag), 0)
    distinct: list[complex] = []
    for root in sorted(roots, key=abs):
        if all(abs(root - other) > 1e-4 * abs(root) for other in distinct):
            distinct.append(root)
    return np.array(distinct, dtype=complex)


def zero_text(zero: complex) -> str:
    return f"+{zero.real:.3g}{f' ± {zero.imag:.3g}j' if zero.imag else ''}/s"
