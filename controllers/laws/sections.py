"""Splits a transfer function into small parallel sections, and samples them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.arrays import Complexes, Floats, Indexes
from controllers.models.rational import Rational

LONGEST_DELAY = 10_000
"""Of any dead time that a block holds, in periods."""

# Poles this close, relative to their size, share a section. Apart, their residues would be huge
# and cancel. It is wide enough to gather a tenfold root that rounding has scattered.
_NEIGHBOURS = 0.05
# In radians a sample. Tustin's rule maps a faster pole so near to z = -1 that it rings on.
_FASTEST_POLE = 40.0


@dataclass(frozen=True, eq=False)
class Section:
    """dx/dt = a·x + b·u, whose first state is its output. One real pole makes it first order."""

    poles: Complexes
    a: Floats
    b: Floats

    @property
    def settles(self) -> bool:
        """Whether it is stable, by more than the rounding error of an undamped pair."""
        return all(pole.real < -1e-9 * abs(pole) for pole in self.poles.tolist())

    @property
    def steady_state(self) -> Floats:
        """The state at rest under a unit input; zero for a section that has no rest."""
        return -_solve(self.a, self.b) if self.settles else 0 * self.b


@dataclass(frozen=True, eq=False)
class Filter:
    """Sampled sections side by side: x += change·x + gain·input, and the output is taps·x."""

    change: Floats
    gain: Floats
    taps: Floats
    rest: Floats
    """The state from which to start, per unit of standing input."""


def parallel_sections(law: Rational, neighbours: float = _NEIGHBOURS) -> list[Section]:
    """The partial fractions of `law`. With its high-frequency gain, they sum to it."""
    poles = np.array(law.poles, dtype=complex)
    folded = poles.real + 1j * abs(poles.imag)  # a conjugate pair stays together
    close = abs(folded[:, None] - folded) <= neighbours * np.maximum.outer(abs(poles), abs(poles))
    if np.count_nonzero(close) > len(poles):
        close = np.linalg.matrix_power(close, len(poles))
    alone = np.flatnonzero(close.sum(axis=1) == 1)
    sections = dict(zip(alone.tolist(), _first_order(law, poles, alone), strict=True))
    for row, first in enumerate(close.argmax(axis=1).tolist() if len(poles) else ()):
        if row == first and row not in sections:
            sections[row] = _fraction(law, poles[close[row]], poles[~close[row]])
    return [sections[first] for first in sorted(sections, reverse=True)]


def _first_order(law: Rational, poles: Complexes, alone: Indexes) -> list[Section]:
    """As `_fraction`, for all the poles without a neighbour at once. A ladder has many."""
    own = poles[alone, None]
    top = np.multiply.reduce(own - np.array(law.zeros), axis=1, initial=law.gain)
    distances = own - poles
    distances[np.arange(len(alone)), alone] = 1.0
    with np.errstate(over="ignore", invalid="ignore"):  # `sample` says what is wrong
        residues = np.divide.reduce(np.concatenate([top[:, None], distances], axis=1), axis=1)
    return list(map(Section, own, own.real[:, :, None], residues.real[:, None]))


def _fraction(law: Rational, own: Complexes, others: Complexes) -> Section:
    """Realise 1/Π(s - own), and apply the rest of `law` to it as a function of its matrix."""
    order = len(own)
    scale = abs(own).max() or 1.0
    companion = np.eye(order, k=1)
    companion[-1] = -np.poly(own / scale).real[:0:-1]
    a, identity = scale * companion, np.eye(order)
    b = identity[-1] * complex(law.gain * scale ** (1 - order))
    for zero in law.zeros:
        b = (a - zero * identity) @ b
    for pole in others:
        b = np.linalg.solve(a - pole * identity, b)
    return Section(own, a, b.real)


def sample(sections: Sequence[Section], period: float, *, from_rest: bool = False) -> Filter:
    """Tustin's rule. The filter's input is the mean of this sample and the last."""
    size = sum(len(section.b) for section in sections)
    result = Filter(np.zeros((size, size)), np.zeros(size), np.zeros(size), np.zeros(size))
    first = 0
    for section in sections:
        _check_speed(section, period)
        states = slice(first, first + len(section.b))
        if len(section.b) == 1:  # in scalars, which is ten times as fast
            a, b = section.a[0, 0] * period, section.b[0] * period
            result.change[first, first], result.gain[first] = a / (1 - a / 2), b / (1 - a / 2)
        else:
            implicit = np.eye(len(section.b)) - section.a * period / 2
            result.change[states, states] = np.linalg.solve(implicit, section.a * period)
            result.gain[states] = np.linalg.solve(implicit, section.b * period)
        result.taps[first] = 1.0
        if from_rest:
            result.rest[states] = section.steady_state
        first = states.stop
    if not np.isfinite(result.gain).all():
        raise ValueError("the coefficients are too large to compute with")
    return result


def sample_transient(sections: Sequence[Section], period: float) -> Filter:
    """What stable sections add to their static gain. The input is the change since the last sample.

    Such a filter is at rest when its state is zero, whatever the level of the signal.
    """
    level = sample(sections, period, from_rest=True)
    return Filter(level.change, level.gain / 2 - level.rest, level.taps, 0 * level.rest)


def side_by_side(sampled: Sequence[Section]) -> Filter:
    """Of sections that are sampled already: a is the filter's `change`, and b its `gain`."""
    size = sum(len(section.b) for section in sampled)
    result = Filter(np.zeros((size, size)), np.zeros(size), np.zeros(size), np.zeros(size))
    first = 0
    for section in sampled:
        states = slice(first, first + len(section.b))
        result.change[states, states], result.gain[states] = section.a, section.b
        result.taps[first], first = 1.0, states.stop
    return result


def _solve(a: Floats, b: Floats) -> Floats:
    return np.asarray(b / a[0] if len(b) == 1 else np.linalg.solve(a, b))


def _check_speed(section: Section, period: float) -> None:
    speed = max(map(abs, section.poles.tolist()))
    if speed * period > 1 and speed * period > (limit := _FASTEST_POLE if section.settles else 1.0):
        raise ValueError(
            f"a pole at {speed:.3g} rad/s is too fast for a period of {period:g} s; "
            f"remove it, slow it to {limit / period:.3g} rad/s, or shorten the period"
        )
