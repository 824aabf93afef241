"""A structure's closed loop at many complex frequencies, quickly enough to search its gains.

With v the loops' outputs, the PVs are H·v, and the errors are -P·v. P is H, less a 1 wherever an
outer loop sets an inner one's setpoint. Loops slower than the fastest count as averaging over their
period, which leaves out aliasing: `judge_system` has the last word.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controllers.analysis.systems.margins import balancing
from controllers.arrays import Complexes, Floats
from controllers.tuning.coupled.structure import Structure


class Closed(NamedTuple):
    sensitivity: Complexes
    """S, from disturbances at the PVs to the PVs."""
    left: Complexes
    right: Complexes
    """When the law of loop k changes by δ, S changes by -left[:, k]·δ·right[k]."""
    outputs: Complexes
    """From disturbances at the PVs to the loops' outputs, less the sign."""
    from_setpoints: Complexes
    """To the loops' outputs."""


class Sweep:
    def __init__(self, structure: Structure, points: ArrayLike) -> None:
        self.s = s = np.asarray(points, dtype=complex)
        self.plant = structure.plant(s)
        self.mixer = structure.mixer(s) * structure.signs
        self.to_pvs = self.plant @ self.mixer
        self._setpoints = np.zeros((len(structure.pairs),) * 2)
        for outer, inner in structure.inner.items():
            self._setpoints[inner, outer] = structure.signs[outer]
        shortest, at = structure.period, s[:, None]
        periods, filters = np.array([(x.period, x.pv_filter) for x in structure.pairs]).T
        hold = np.expm1(-at * periods) / np.expm1(-at * shortest) * shortest / periods
        self._terms = np.array([hold, hold * shortest / 2 / np.tanh(at * shortest / 2)])
        kept = np.exp(-shortest / np.maximum(filters, 1e-9 * shortest))
        self._filter = (1 - kept) / (1 - kept * np.exp(-at * shortest))

    def with_input_gains(self, factors: Sequence[float]) -> "Sweep":
        other = copy.copy(self)
        other.plant = self.plant * factors
        other.to_pvs = other.plant @ self.mixer
        return other

    def terms(self, gains: Floats) -> Complexes:
        """The proportional and the integral term of each loop: (2, frequencies, loops)."""
        return np.asarray(self._terms * gains[:, None, :])

    @property
    def seen(self) -> Complexes:
        """P."""
        return np.asarray(self._filter[:, :, None] * self.to_pvs - self._setpoints)

    def closed(self, gains: Floats) -> Closed:
        laws, seen, identity = self.terms(gains).sum(axis=0), self.seen, np.eye(gains.shape[1])
        inverse = np.linalg.inv(identity + laws[:, :, None] * seen)
        from_setpoints, filters = inverse * laws[:, None, :], self._filter[:, None, :]
        errors, outputs = (identity - seen @ from_setpoints) * filters, from_setpoints * filters
        sensitivity = identity - self.to_pvs @ outputs
        return Closed(sensitivity, self.to_pvs @ inverse, errors, outputs, from_setpoints)

    def seen_by(self, gains: Floats) -> Complexes:
        """What each loop without gains sees, while those with gains are closed."""
        laws, seen = self.terms(gains).sum(axis=0), self.seen
        closed = np.linalg.solve(np.eye(gains.shape[1]) + seen * laws[:, None, :], seen)
        return np.asarray(closed.diagonal(0, 1, 2))

    def is_stable(self, gains: Floats) -> bool:
        """Nyquist's criterion, for a sweep from well below every corner up to half the rate."""
        laws = self.terms(gains).sum(axis=0)
        turn, size = np.linalg.slogdet(np.eye(gains.shape[1]) + laws[:, :, None] * self.seen)
        integrators = (size[0] - size[1]) / math.log(self.s[1].imag / self.s[0].imag)
        half_turns = np.angle(turn[1:] / turn[:-1]).sum() / np.pi
        return bool(abs(half_turns - integrators / 2) < 0.5)


def frequencies(structure: Structure, density: float = 1.0) -> Floats:
    """Close together where the loops work, and sparse far below, where only the phase matters."""
    high = math.log(0.9999 * math.pi / structure.period)
    busy, low = math.log(structure.speeds.min() / 50), math.log(structure.slowest_corner / 1e6)
    step = max(0.04, (high - busy) / 300) / density
    slow = np.arange(low, busy - step, 0.25 / density)
    return np.exp(np.append(slow, np.linspace(busy, high, math.ceil((high - busy) / step))))


def peaks(sensitivity: Complexes, balanced: bool) -> Floats:
    """The largest singular value at each frequency."""
    scaled = sensitivity * balancing(sensitivity) if balanced else sensitivity
    return np.asarray(np.linalg.norm(scaled, 2, axis=(1, 2)))
