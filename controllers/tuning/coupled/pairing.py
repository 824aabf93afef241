"""How strongly the loops of a process interact, and which input each output should get."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from controllers.arrays import Complexes, Floats, Indexes
from controllers.models.matrix import ProcessMatrix
from controllers.tuning.coupled import limits
from controllers.tuning.coupled.zeros import right_half_plane_zeros, zero_text

Pairing = tuple[int, ...]
"""For each output, the number of its input."""

SINGULAR = (
    "the process is singular at rest: its inputs do not move its outputs independently, so no "
    "controller can hold them all at their setpoints; control fewer outputs, or use another input"
)
ENDLESS_RAMP = (
    "an input that one output needs makes another output ramp, which only a valve that ramps for "
    "ever could offset. Control fewer outputs (--output), or use another input"
)
_FORBIDDEN = 1e6
_NO_INTEGRITY = 1e3
_ILL_CONDITIONED = 10.0
"""A relative gain above this makes an inverse fragile (Skogestad and Postlethwaite, 2005)."""
_WEAK = 0.2
"""A relative gain this near to 1 is as good as no interaction."""
_ZEROS_REACH, _ZEROS_MATTER = 100, 5  # times the crossover


@dataclass(frozen=True, eq=False)
class Interaction:
    """Matrices are in the order of the process's own rows and columns."""

    process: ProcessMatrix
    gains: Floats
    """At rest; with integrating elements, the limit after scaling rows and columns by s."""
    rga: Floats
    crossover: float
    """About where the loops will cross over, in rad/s."""
    rga_at_crossover: Complexes
    condition_number: float
    scaled_condition_number: float
    """The least that any choice of units gives."""
    zeros: Complexes
    """In the right half-plane, up to 100 times the crossover; one of each complex pair."""
    ranking: Indexes
    """A row for each pairing without a "0", the best first."""

    @property
    def pairing(self) -> Pairing:
        """The recommended one."""
        return tuple(self.ranking[0].tolist())

    def niederlinski(self, pairing: Sequence[int]) -> float:
        """det K over the product of the paired gains. Below 0, integral action is unstable."""
        paired = limits.without_units(self.gains)[:, list(pairing)]
        product = float(paired.diagonal().prod())
        return float(np.linalg.det(paired)) / product if product else math.inf

    @property
    def limiting_zero(self) -> complex | None:
        """The slowest zero in the right half-plane, if it is slow enough to hold the loops back."""
        slow = self.zeros[abs(self.zeros) < _ZEROS_MATTER * self.crossover]
        return complex(slow[0]) if slow.size else None

    @property
    def advice(self) -> tuple[bool, str]:
        """Whether a decoupler is worth having, and why."""
        paired = np.arange(len(self.rga)), np.array(self.pairing)
        both = np.append(self.rga[paired], self.rga_at_crossover[paired])
        largest = float(abs(self.rga).max())
        if limits.present(self.process).sum() == len(self.rga):
            return False, "Each input moves one output only, so there is nothing to decouple."
        if limits.hides_a_ramp(self.process):
            return False, f"Neither single loops nor a decoupler can hold this: {ENDLESS_RAMP}."
        if (zero := self.limiting_zero) is not None:
            return False, (
                f"A decoupler is not worth having: with a zero at {zero_text(zero)}, none can be "
                f"both fast and stable. Use single loops, and expect a response slower than "
                f"{1 / abs(zero):.3g} s."
            )
        if largest > _ILL_CONDITIONED:
            return False, (
                f"A decoupler is risky: with a relative gain of {largest:.3g}, an error of "
                f"{100 / largest:.2g} % in one element can make the process singular. Use single "
                "loops, or control fewer outputs."
            )
        if abs(both - 1).max() < 1e-6:
            return False, (
                "The coupling runs one way only, so it cannot make single loops unstable. A "
                "decoupler acts as a feedforward: it is worth having only if one loop's moves "
                "upset another too much."
            )
        if abs(both - 1).max() < _WEAK:
            return False, (
                "A decoupler is hardly worth having: the relative gains are near 1, at rest and "
                "at crossover. Single loops will do."
            )
        if self.zeros.size:
            return True, (
                "A static decoupler may be worth having, as the loops interact strongly. An "
                f"exact inverse would turn the zero at {zero_text(self.zeros[0])} into a pole."
            )
        return True, (
            "A decoupler is worth having: the loops interact strongly, and the process is "
            "conditioned well enough to invert."
        )


def pair(process: ProcessMatrix) -> Interaction:
    """Bristol's relative gains Λ = G ∘ G⁻ᵀ, and the pairing that they recommend.

    A pairing needs a positive Niederlinski index, and should have positive relative gains at
    rest. Among those, the best has relative gains nearest to 1, at rest and at crossover
    (Skogestad and Postlethwaite, 2005, section 10.6). Raises ValueError unless the process is
    square, and not singular at rest.

    >>> column = ProcessMatrix.parse([
    ...     ["12.8*exp(-s)/(16.7*s+1)", "-18.9*exp(-3*s)/(21*s+1)"],
    ...     ["6.6*exp(-7*s)/(10.9*s+1)", "-19.4*exp(-3*s)/(14.4*s+1)"],
    ... ])
    >>> found = pair(column)
    >>> found.pairing, round(float(found.rga[0, 0]), 4), round(found.niederlinski((0, 1)), 4)
    ((0, 1), 2.0094, 0.4977)
    """
    if len(set(process.shape)) > 1:
        raise ValueError("the process must be square: one input for each output")
    if limits.is_singular(gains := limits.gains_at_rest(process)):
        raise ValueError(SINGULAR)
    scaled = limits.without_units(gains)
    rga = scaled * np.linalg.inv(scaled).T + 0.0
    at_rest = np.where(rga > 1e-9, abs(np.log(abs(rga) + 1e-300)), _NO_INTEGRITY - rga)
    at_rest[~limits.present(process)] = _FORBIDDEN

    first = _ranked(scaled, at_rest)[0]
    speeds = [limits.crossover_of(x) for i, j, x in process.elements() if first[i] == j]
    crossover = float(np.exp(np.log(speeds).mean()))
    zeros = right_half_plane_zeros(process, _ZEROS_REACH * crossover)
    crossover = min(crossover, float(abs(zeros).min(initial=math.inf)) / 2)
    response = process(1j * crossover)
    response *= np.outer(*limits.unit_scales(response))
    moving = response * np.linalg.pinv(response).T
    return Interaction(
        process=process,
        gains=gains,
        rga=rga,
        crossover=crossover,
        rga_at_crossover=moving,
        condition_number=float(np.linalg.cond(gains)),
        scaled_condition_number=_least_condition_number(scaled),
        zeros=zeros,
        # The second term is each element's share of the RGA number, ‖Λ - I‖.
        ranking=_ranked(scaled, at_rest + abs(moving - 1) - abs(moving)),
    )


def _ranked(gains: Floats, costs: Floats) -> Indexes:
    """By the sum of the costs; those with a negative Niederlinski index come last."""
    orders, parities = _permutations(len(gains))
    rows = np.arange(len(gains))
    totals = costs[rows, orders].sum(axis=1)
    signs = np.sign(gains)[rows, orders].prod(axis=1) * parities * np.sign(np.linalg.det(gains))
    ranks = np.lexsort((totals, signs <= 0))
    return np.asarray(orders[ranks[totals[ranks] < _FORBIDDEN / 2]])


@cache
def _permutations(size: int) -> tuple[Indexes, Floats]:
    orders = np.array(list(permutations(range(size))))
    first, second = np.triu_indices(size, 1)
    return orders, (-1.0) ** (orders[:, first] > orders[:, second]).sum(axis=1)


def _least_condition_number(scaled: Floats) -> float:
    from scipy.optimize import minimize

    def cost(logs: Floats) -> tuple[float, Floats]:
        left, sizes, right = np.linalg.svd(scaled * np.outer(*np.exp(logs).reshape(2, -1)))
        slope = np.append(left[:, 0] ** 2 - left[:, -1] ** 2, right[0] ** 2 - right[-1] ** 2)
        return math.log(sizes[0] / sizes[-1]), slope

    start = np.zeros(2 * len(scaled))
    return math.exp(minimize(cost, start, jac=True, bounds=[(-12, 12)] * len(start)).fun)
