"""The quotient of two models, without the factors that they share."""

import numpy as np

from controllers.arrays import Complexes
from controllers.models import terms
from controllers.models.process import ProcessModel
from controllers.models.terms import Terms

_SAME = 2e-5  # models are written with six digits
_REPEATED = 2e-3  # rounding scatters a repeated root this far
_LEAST_DAMPING = 1e-6


def quotient(top: ProcessModel, bottom: ProcessModel) -> tuple[ProcessModel, Complexes]:
    """top/bottom, and those of its poles, away from the origin, that are not stable.

    A factor inside a sum of fractional powers cannot be divided out. It stays in the model, and its
    roots are not among the poles.
    """
    above, below = [top.numerator, bottom.denominator], [top.denominator, bottom.numerator]
    for i, j in np.ndindex(2, 2):
        above[i], below[j] = _cancelled(above[i], below[j])
    first, second = (ProcessModel(*parts) for parts in zip(above, below, strict=True))
    model = first * second * ProcessModel(terms.ONE, terms.ONE, top.dead_time - bottom.dead_time)
    zeros, poles = (np.concatenate([*map(_roots, parts)]) for parts in (above, below))
    poles = _unshared(zeros, poles)[1]
    return model, poles[poles.real >= -_LEAST_DAMPING * abs(poles)]


def _cancelled(above: Terms, below: Terms) -> tuple[Terms, Terms]:
    """Each keeps its lowest term, and so the quotient its gain."""
    one, other = (np.array(x) / [1, x[-1][1]] - [x[-1][0], 0] for x in (above, below))
    if len(above) == len(below) and np.allclose(one, other, rtol=1e-9, atol=0):
        return above[-1:], below[-1:]
    if not terms.is_polynomial(above + below):
        return above, below
    zeros, poles = _unshared(before := _roots(above), _roots(below))
    if len(zeros) == len(before):
        return above, below
    return _with_roots(above[-1:], zeros), _with_roots(below[-1:], poles)


def _roots(part: Terms) -> Complexes:
    """The mean of a scattered root's copies is as exact as a single root."""
    roots = terms.roots(part)
    near = abs(roots[:, None] - roots) <= _REPEATED * abs(roots)
    return np.asarray(near @ roots / near.sum(axis=1), dtype=complex)


def _unshared(zeros: Complexes, poles: Complexes) -> tuple[Complexes, Complexes]:
    left = []
    for zero in zeros:
        if (same := np.flatnonzero(abs(poles - zero) <= _SAME * abs(zero))).size:
            poles = np.delete(poles, same[0])
        else:
            left.append(zero)
    return np.array(left, dtype=complex), poles


def _with_roots(lowest: Terms, roots: Complexes) -> Terms:
    polynomial = np.atleast_1d(np.poly(roots)).real
    return terms.times(lowest, terms.from_polynomial(polynomial / polynomial[-1]))
