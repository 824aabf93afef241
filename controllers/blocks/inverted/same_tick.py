"""The algebraic loop that elements without dead time make, solved with the outputs' limits."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats, Indexes

_ROUNDING = 1e-12
_MOST_PIVOTS = 256


class SameTick:
    """Finds x = limit(wanted + D₀·x) for many decouplers, padded to the largest.

    I - D₀ is a P-matrix, so there is one solution. Murty's rule (1974) reaches it in a finite
    number of steps: put the first output that is wrongly free or wrongly limited on its other side.
    """

    def __init__(self, decouplers: Sequence[tuple[Indexes, Floats]]) -> None:
        """Each is its columns and its D₀."""
        coupled = [(columns, matrix) for columns, matrix in decouplers if matrix.any()]
        size = max((len(columns) for columns, _ in coupled), default=0)
        self._columns = np.zeros((len(coupled), size), dtype=np.intp)
        self._exists = np.zeros((len(coupled), size), dtype=bool)
        self._matrices = np.zeros((len(coupled), size, size))
        for number, (columns, matrix) in enumerate(coupled):
            used = slice(len(columns))
            self._columns[number, used], self._exists[number, used] = columns, True
            self._matrices[number, used, used] = matrix
        self._inverses = np.asarray(np.linalg.inv(np.eye(size) - self._matrices), dtype=float)

    def solve(
        self, wanted: Floats, least: Floats, most: Floats, deaf: Flags | None
    ) -> tuple[Floats, Floats]:
        """The moves x, and D₀·x. The outputs that are `deaf` move without their part of it."""
        added = np.zeros_like(wanted)
        if self._columns.size:
            columns, exists = self._columns, self._exists
            free, low, high = (each[columns] * exists for each in (wanted, least, most))
            hears = exists if deaf is None else exists & ~deaf[columns]
            moves = _times(self._inverses, free)
            if (hard := ((moves < low) | (moves > high) | (hears != exists)).any(axis=1)).any():
                matrices = self._matrices[hard] * hears[hard, :, None]
                moves[hard] = _limited(matrices, free[hard], low[hard], high[hard])
            added[columns[exists]] = _times(self._matrices, moves)[exists]
        asked = wanted + (added if deaf is None else added * ~deaf)
        return np.minimum(np.maximum(asked, least), most), added


def _limited(matrices: Floats, wanted: Floats, low: Floats, high: Floats) -> Floats:
    is_fixed, identity, each = low == high, np.eye(low.shape[1]), np.arange(len(low))
    side = is_fixed.astype(float)  # 1 at the upper limit, -1 at the lower
    for _ in range(_MOST_PIVOTS):
        known = np.where(side > 0, high, np.where(side < 0, low, wanted))
        system = identity - matrices * (side == 0)[:, :, None]
        moves = np.linalg.solve(system, known[:, :, None])[:, :, 0]
        asked = wanted + _times(matrices, moves)
        slack = _ROUNDING * (abs(wanted) + _times(abs(matrices), abs(moves)))
        past = (asked > high + slack).astype(float) - (asked < low - slack)
        wrong = np.where(side == 0, past != 0, side * (known - asked) > slack) & ~is_fixed
        if not wrong.any():
            break
        first = each[wrong.any(axis=1)], wrong.argmax(axis=1)[wrong.any(axis=1)]
        side[first] = np.where(side == 0, past, 0.0)[first]
    limited: Floats = np.minimum(np.maximum(moves, low), high)
    return limited


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])
