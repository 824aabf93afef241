"""Linear dynamics as matrices, and how a model of any order becomes such."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import expm, matrix_balance

from controllers import ProcessModel, oustaloup
from controllers.arrays import Floats

MAX_STATES = 200
_LEAST_GAP = 1e-6
# A fractional power is approximated from this far below a model's corners to this far above.
_DECADES_BELOW, _DECADES_ABOVE, _PAIRS_PER_DECADE = 7, 6, 2.5


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx/dt = a·x + b·u and y = c·x + d·u, with each input late by `dead_time` seconds."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    dead_time: float = 0.0

    def transition(self, seconds: float) -> Floats:
        """The exact step from (x, u) to the next (x, u), for a constant u."""
        states, inputs = self.b.shape
        rates = np.block([[self.a, self.b], [np.zeros((inputs, states + inputs))]])
        # Without balancing, the states of a high order differ too much in size.
        balanced, (scale, _) = matrix_balance(rates, permute=False, separate=True)
        return np.asarray(scale[:, None] * expm(balanced * seconds) / scale, dtype=float)


def realise(model: ProcessModel) -> StateSpace:
    """Observer form: a chain of integrators, each of the order between two terms of the model.

    With all terms divided by the highest power of s, y = b0·u + s^-p1·(b1·u - a1·y + s^-p2·(...)).
    Whole orders are exact. A fractional link ends in a true integrator, so the static gain is too.
    """
    (highest, lead), numerator = model.denominator[0], dict(model.numerator)
    if model.numerator[0][0] > highest:
        raise ValueError("the numerator is of higher order than the denominator; add a lag")
    denominator, band = dict(model.denominator), _band(model)
    orders = sorted({*numerator, *denominator}, reverse=True)
    if any(above - below < _LEAST_GAP for above, below in pairwise(orders)):
        raise ValueError(f"two orders differ by less than {_LEAST_GAP:g}; make them one")
    links = [
        (link, order if last else None)
        for above, order in pairwise(orders)
        for link, last in _integrators(round(above - order, 9), band)
    ]
    size = sum(len(poles) for (poles, _), _ in links)
    if size > MAX_STATES:
        raise ValueError(f"needs {size} states, and {MAX_STATES} is the most; use fewer terms")

    direct = numerator.get(highest, 0.0) / lead
    a, b, c = np.zeros((size, size)), np.zeros((size, 1)), np.zeros((1, size))
    fed, first = c, 0  # the first link feeds the output, each other one the link before it
    for (poles, residues), order in links:
        span = slice(first, first := first + len(poles))
        a[span, span] = np.diag(poles)
        fed[:, span] += residues
        if order is not None:
            feedback = denominator.get(order, 0.0) / lead
            a[span] -= feedback * c
            b[span] = numerator.get(order, 0.0) / lead - feedback * direct
        fed = a[span]
    return StateSpace(a, b, c, np.array([[direct]]), model.dead_time)


def _integrators(
    order: float, band: tuple[float, float]
) -> list[tuple[tuple[Floats, Floats], bool]]:
    """s^-order as links in series: the poles and residues of each, and whether it is the last."""
    whole, fraction = divmod(order, 1)
    links = [(np.zeros(1), np.ones(1))] * int(whole)
    if fraction:
        pairs = math.ceil(_PAIRS_PER_DECADE * math.log10(band[1] / band[0]))
        shaped = oustaloup(1 - fraction, *band, pairs)
        zeros, poles = np.real(shaped.zeros), np.append(np.real(shaped.poles), 0.0)
        residues = [
            shaped.gain * np.prod((pole - zeros) / (pole - np.delete(poles, at)))
            for at, pole in enumerate(poles)
        ]
        links.append((poles, np.array(residues)))
    return [(link, at == len(links)) for at, link in enumerate(links, 1)]


def _band(model: ProcessModel) -> tuple[float, float]:
    """Around the frequencies at which one term of the model takes over from the next."""
    corners = [
        (math.log10(abs(low)) - math.log10(abs(high))) / (above - below)
        for terms in (model.numerator, model.denominator)
        for (above, high), (below, low) in pairwise(terms)
    ] or [0.0]
    slowest, fastest = np.clip([min(corners), max(corners)], -4, 3).tolist()
    return 10 ** (slowest - _DECADES_BELOW), 10 ** (fastest + _DECADES_ABOVE)
