"""Inverted decoupling: the elements that a process calls for, made causal, proper and sampled."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes, Floats, Indexes
from controllers.laws.form import require_positive
from controllers.laws.inverted_element import SampledElement
from controllers.laws.sections import LONGEST_DELAY
from controllers.models import terms
from controllers.models.matrix import ProcessMatrix
from controllers.models.process import ProcessModel
from controllers.models.quotient import quotient

_LEAD_TO_LAG = 10.0
_LEAST_MINOR = 1e-6
_OTHER_PAIRING = "pair the loops and outputs differently"

Place = tuple[int, int]


class Realisation(NamedTuple):
    """An inverted decoupler as it runs at one period."""

    input_delays: tuple[float, ...]
    """In seconds, each a whole number of periods."""
    lag: float | None
    """Of the filter on improper elements. None if no element needs it."""
    elements: ProcessMatrix
    """D, with the input delays and the lag in it. Its diagonal is zero."""
    channels: list[ProcessModel]
    """What each loop sees: its diagonal element, with its input delay."""
    notes: list[str]
    """What was added, and which elements are only approximate."""
    flaws: list[str]
    """Those of the notes that mean imperfect decoupling."""
    sampled: Mapping[Place, SampledElement]
    same_tick: Floats
    """How much of a change of each output reaches each other one within the tick."""


@dataclass(frozen=True)
class InvertedDecoupling:
    """w = v + D·w, with d_ij = -g_ij·n_j/(g_ii·n_i), so that loop i sees g_ii·n_i alone.

    v holds the laws' outputs, and valve i gets w_i after its input delay n_i. The method is that of
    Garrido, Vázquez and Morilla (2011).

    `process` is square, with its rows in the order of the loops and its columns in that of their
    outputs. `input_delays` are in seconds; by default they are the least that spare every element
    a prediction. `lag` is the time constant of the filter that makes an improper element proper;
    by default a tenth of the element's shortest lead, and one period at least.

    >>> plant = ProcessMatrix.parse([["2*exp(-5*s)/(10*s+1)", "exp(-3*s)/(10*s+1)"],
    ...                              ["exp(-9*s)/(8*s+1)", "4*exp(-s)/(6*s+1)"]])
    >>> realised = InvertedDecoupling(plant).realise(period=1)
    >>> realised.input_delays, realised.elements.texts()
    ((0.0, 2.0), [['0', '-0.5'], ['(-1.5*s-0.25)*exp(-6*s)/(8*s+1)', '0']])
    """

    process: ProcessMatrix
    input_delays: tuple[float, ...] | None
    lag: float | None

    def __init__(
        self,
        process: ProcessMatrix,
        input_delays: Sequence[float] | None = None,
        lag: float | None = None,
    ) -> None:
        rows, size = process.shape
        if rows != size:
            raise ValueError(f"an inverted decoupler needs a square process, not {rows} by {size}")
        delays = None if input_delays is None else tuple(map(float, input_delays))
        if delays is not None and len(delays) != size:
            raise ValueError(f"input_delays needs {size} values, one for each output")
        if not all(0 <= delay < math.inf for delay in delays or ()):
            raise ValueError("input_delays must be finite and not negative")
        if lag is not None:
            require_positive(lag=lag)
        vars(self).update(process=process, input_delays=delays, lag=lag)

    def realise(self, period: float) -> Realisation:
        """At a period of so many seconds.

        Raises ValueError if a diagonal element is zero, if an element of D would be unstable or
        integrate, or if those without dead time leave the outputs without a unique value.
        """
        return _realised(self, period)

    def response(self, period: float, s: ArrayLike) -> Complexes:
        """D(z) at z = exp(s·period), as the block computes it. The last two axes are the matrix."""
        at = np.asarray(s, dtype=complex) * period
        values = np.zeros((at.size, *self.process.shape), dtype=complex)
        for (i, j), element in self.realise(period).sampled.items():
            values[:, i, j] = element.response(at.ravel())
        return values.reshape(at.shape + self.process.shape)

    def longest_delay(self, period: float) -> float:
        """The longest dead time of an element of D, in seconds."""
        elements = self.realise(period).elements.elements()
        return max((model.dead_time for _, _, model in elements), default=0.0)


@lru_cache(maxsize=1024)
def _realised(decoupling: InvertedDecoupling, period: float) -> Realisation:
    require_positive(period=period)
    diagonal = _diagonal(decoupling.process)
    size = len(diagonal)
    ideal = {
        (i, j): _ideal((i, j), model, diagonal[i])
        for i, j, model in decoupling.process.elements()
        if i != j and model.numerator
    }
    delays, notes = _input_delays(decoupling.input_delays, ideal, size, period)
    flaws: list[str] = []
    lags = [_default_lag(model, period) for model in ideal.values() if _excess(model)]
    lag = (decoupling.lag or max(lags)) if lags else None
    elements, sampled, same_tick = {}, {}, np.zeros((size, size))
    for (i, j), model in ideal.items():
        delayed = replace(model, dead_time=model.dead_time + delays[j] - delays[i])
        elements[i, j], costs = _causal_and_proper(delayed, lag, period)
        sampled[i, j] = each = _sampled((i, j), elements[i, j], period)
        same_tick[i, j] = 0.0 if each.delay else each.direct
        flaws += [f"{_name((i, j))} {cost}" for cost in costs]
    _check_same_tick(same_tick)
    matrix = ProcessMatrix([[elements.get((i, j)) for j in range(size)] for i in range(size)])
    channels = [
        replace(own, dead_time=own.dead_time + delay)
        for own, delay in zip(diagonal, delays, strict=True)
    ]
    return Realisation(delays, lag, matrix, channels, notes + flaws, flaws, sampled, same_tick)


def _name(place: Place) -> str:
    i, j = place[0] + 1, place[1] + 1
    return f"d{i}{j} = -g{i}{j}/g{i}{i}"


def _diagonal(process: ProcessMatrix) -> list[ProcessModel]:
    models = []
    for i in range(process.shape[0]):
        if not ((model := process[i, i]) and model.numerator):
            raise ValueError(
                f'g{i + 1}{i + 1} is "0", so output {i + 1} has no effect on loop {i + 1}; '
                + _OTHER_PAIRING
            )
        models.append(model)
    return models


def _ideal(place: Place, cross: ProcessModel, own: ProcessModel) -> ProcessModel:
    """It may predict, and be improper."""
    (i, j), remedy = (each + 1 for each in place), f'{_OTHER_PAIRING}, or leave it out with "0"'
    try:
        with np.errstate(all="ignore"):
            model, unstable = quotient(cross * -1.0, own)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{_name(place)} has numbers too large to compute with; give models of lower order"
        ) from None
    if model.integrators > 1e-9:
        raise ValueError(
            f"{_name(place)} would integrate, as g{i}{j} outgrows g{i}{i} at rest, and drive "
            f"output {i} to a limit; {remedy}"
        )
    if unstable.size:
        pole = unstable[unstable.real.argmax()]
        is_zero = (abs(own.zeros - pole) <= 1e-2 * abs(pole)).any()
        has, lacks = (
            (f"g{i}{i} has a zero", f"g{i}{j}") if is_zero else (f"g{i}{j} has a pole", f"g{i}{i}")
        )
        swing = f" ± {abs(pole.imag):.3g}j" if abs(pole.imag) > 1e-9 * abs(pole) else ""
        raise ValueError(
            f"{_name(place)} would be unstable, as {has} at {max(pole.real, 0):.3g}{swing} rad/s "
            f"that {lacks} lacks; {remedy}"
        )
    scale = ((0.0, 1 / model.denominator[-1][1]),)
    parts = (terms.times(part, scale) for part in (model.numerator, model.denominator))
    return ProcessModel(next(parts), next(parts), model.dead_time)


def _input_delays(
    given: Sequence[float] | None, ideal: Mapping[Place, ProcessModel], size: int, period: float
) -> tuple[tuple[float, ...], list[str]]:
    """In seconds, and a note on each."""
    if given is None:
        ahead = np.full((size, size), -np.inf)
        for place, model in ideal.items():
            ahead[place] = min(-model.dead_time / period, 2 * LONGEST_DELAY)
        periods = _least_delays(ahead).tolist()
    else:
        periods = [math.ceil(round(min(x / period, 2 * LONGEST_DELAY), 4)) for x in given]
    delays, notes = tuple(float(f"{each * period:.12g}") for each in periods), []
    for i, delay in enumerate(delays):
        if periods[i] > LONGEST_DELAY:
            raise ValueError(
                f"the delay of output {i + 1} is over {LONGEST_DELAY:,} periods; "
                "lengthen the period"
            )
        if delay:
            why = ", so that no element has to predict more than it must" if given is None else ""
            if given and not math.isclose(delay, given[i], rel_tol=1e-4):
                why = f", which is {given[i]:g} s rounded up to whole periods"
            notes.append(f"output {i + 1} is delayed by {delay:g} s{why}")
    return delays, notes


def _least_delays(ahead: Floats) -> Indexes:
    """The least whole n ≥ 0 that leave the least prediction, Σ max(0, ahead_ij + n_i - n_j).

    Where that can be 0, they are the longest paths through `ahead`. The sum is convex in each
    difference, so it is least once no subset of n gains by moving together (L-convexity).
    """
    size = len(ahead)
    subsets = np.arange(2**size)[:, None] >> np.arange(size) & 1
    delays = np.zeros(size, dtype=np.intp)
    stride = 1 << int(ahead.max(initial=0)).bit_length()
    millionths = np.round(ahead * 1e6)  # whole numbers, whose sums tie exactly
    while stride:
        trials = delays + stride * np.vstack([subsets, -subsets])
        trials = trials[trials.min(axis=1) >= 0]
        left = np.maximum(millionths + 1e6 * (trials[:, :, None] - trials[:, None, :]), 0)
        best = np.lexsort((trials.sum(axis=1), left.sum(axis=(1, 2))))[0]
        delays, stride = trials[best], stride if best else stride // 2
    return delays


def _excess(model: ProcessModel) -> int:
    """How many lags make it proper."""
    return max(math.ceil(round(-model.relative_order, 9)), 0)


def _default_lag(model: ProcessModel, period: float) -> float:
    """The lags let the gain rise about tenfold past the last corner, and the noise with it."""
    corners = terms.corners(model.numerator)
    lead = math.exp(-corners.max()) if corners.size else 0.0
    return max(float(f"{lead / _LEAD_TO_LAG ** (1 / _excess(model)):.2g}"), period)


def _causal_and_proper(
    model: ProcessModel, lag: float | None, period: float
) -> tuple[ProcessModel, list[str]]:
    """Also what that has cost."""
    flaws, dead_time = [], model.dead_time
    if round(dead_time / period, 6) < 0:
        flaws.append(
            f"would have to act {-dead_time:.4g} s before its input moves. It acts at once, so "
            "the decoupling is only approximate"
        )
    if lag and (count := _excess(model)):
        for _ in range(count):
            model *= ProcessModel.from_polynomials([1], [lag, 1])
        # The lags delay it, which any dead time that it has can make up for.
        dead_time -= (spared := min(count * lag, max(dead_time, 0.0)))
        lags = "a lag" if count == 1 else f"{count} lags"
        less = f", and {spared:.4g} s less dead time" if spared > 1e-6 * period else ""
        flaws.append(
            f"is improper. It gets {lags} of {lag:g} s{less}, so the decoupling is only approximate"
        )
    dead_time = float(f"{dead_time:.12g}") if round(dead_time / period, 6) > 0 else 0.0
    return replace(model, dead_time=dead_time), flaws


def _sampled(place: Place, model: ProcessModel, period: float) -> SampledElement:
    if model.dead_time > LONGEST_DELAY * period:
        raise ValueError(
            f"{_name(place)} has a dead time of {model.dead_time:g} s, which is over "
            f"{LONGEST_DELAY:,} periods; lengthen the period"
        )
    try:
        return SampledElement.of(model, period)
    except ValueError:
        raise ValueError(
            f"{_name(place)} cannot be computed accurately; give models of lower order or with "
            "fewer terms"
        ) from None


def _check_same_tick(same_tick: Floats) -> None:
    """w = limit(c + D₀·w) has one solution for every c only if I - D₀ is a P-matrix."""
    matrix = np.eye(size := len(same_tick)) - same_tick
    for count in range(2, size + 1) if same_tick.any() else ():
        for some in combinations(range(size), count):
            if (minor := np.linalg.det(matrix[np.ix_(some, some)])) > _LEAST_MINOR:
                continue
            *others, last = (str(i + 1) for i in some)
            result = "have no solution" if minor > -_LEAST_MINOR else "could latch at their limits"
            raise ValueError(
                f"outputs {', '.join(others)} and {last} feed each other without dead time, and "
                f"with a gain of 1 or more (det(I - D) = {round(minor, 6) + 0:.3g} within a tick), "
                f"so they {result}; {_OTHER_PAIRING}"
            )
