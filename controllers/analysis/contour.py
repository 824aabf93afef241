"""Follows a function up the frequency axis, closely enough to count the turns of its phase.

Positions are x = log ω, and values are logarithms too: log|f| + j·arg f. Far from its corners, a
sum of powers is a straight line in these, so a few points reach from 1e-260 to 1e260 rad/s.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controllers.arrays import Complexes, Floats
from controllers.models import terms
from controllers.models.terms import Terms

# The path leans a little to the left of the axis. It then meets no undamped pole, and counts one
# as unstable, also where a zero hides it.
ANGLE = np.pi / 2 + 1e-6
REACH = 600.0
MOST_POINTS = 20_000

_FAR = np.geomspace(1, REACH, 12)
_AROUND = np.arange(-3, 3.1, 0.25)


class UndecidedError(Exception):
    """The arithmetic cannot settle the question. The message says why."""


@dataclass(frozen=True, eq=False)
class Trace:
    """`logs` holds `function` at `x`, with the phase unwrapped."""

    function: Callable[[Floats], Complexes]
    x: Floats
    logs: Complexes

    def __call__(self, x: Floats) -> Complexes:
        """Exact values anywhere, on the trace's own branch of the phase."""
        near = np.interp(x, self.x, self.logs)
        return np.asarray(near + _wrapped(self.function(x) - near))

    def slope(self, end: int) -> float:
        """The power of s that the function follows at its first (0) or last (-1) point."""
        inner = 1 if end == 0 else -2
        return float((self.logs[end] - self.logs[inner]).real / (self.x[end] - self.x[inner]))

    def half_turns(self, end: int) -> int:
        """The phase over π where an arc from that end of the path meets the real axis."""
        turns = (self.logs[end].imag - self.slope(end) * ANGLE) / np.pi
        if abs(turns - round(turns)) > 0.1:
            raise UndecidedError("two of its orders lie too close together")
        return round(float(turns))


def on_path(x: Floats) -> Complexes:
    """log s."""
    return np.asarray(x + 1j * ANGLE)


def seeds_around(corners: Floats) -> Floats:
    near = np.add.outer(np.unique(np.round(corners * 4) / 4), _AROUND).ravel()
    return np.unique(np.concatenate([near, -_FAR, [0], _FAR]).clip(-REACH, REACH))


def follow(
    function: Callable[[Floats], Complexes],
    seeds: Floats,
    most_points: int = MOST_POINTS,
    *,
    only_turns: bool = False,
) -> Trace:
    """Halve each step until the function is straight across it, and more so where |f| is near 1.

    With `only_turns`, just closely enough to count the turns of its phase.
    """
    x = np.unique(seeds)
    x = x[np.append(np.diff(x) > 1e-12, True)]
    logs, open_steps = function(x), np.arange(len(x) - 1)
    while open_steps.size:
        width = x[open_steps + 1] - x[open_steps]
        middle = x[open_steps] + width / 2
        value = function(middle)
        if not (np.isfinite(value).all() and np.isfinite(logs).all()):
            raise UndecidedError("its numbers are too large or too small to compute with")
        if len(x) > most_points or width.min() < 1e-14:
            raise UndecidedError("rounding errors drown its frequency response")
        first, second = _wrapped(value - logs[open_steps]), _wrapped(logs[open_steps + 1] - value)
        bend, step = first - second, np.maximum(abs(first), abs(second))
        if only_turns:
            rough = (abs(bend) > 0.2) | (np.maximum(abs(first.imag), abs(second.imag)) > 1)
        else:
            rough = (abs(bend) > 0.03) | ((step > 0.4) & (width < 1))
            rough |= abs(bend.real) > np.maximum(abs(value.real), 1e-6)
        x, logs = np.insert(x, open_steps + 1, middle), np.insert(logs, open_steps + 1, value)
        halves = (open_steps + np.arange(len(open_steps)))[rough]
        open_steps = np.column_stack([halves, halves + 1]).ravel()
    return Trace(function, x, logs.real + 1j * np.unwrap(logs.imag))


@lru_cache(maxsize=512)
def follow_sum(total: Terms) -> Trace:
    return follow(lambda x: terms.log_value(total, on_path(x)), seeds_around(terms.corners(total)))


def unstable_roots(total: Terms) -> int:
    """How many roots lie on or right of the axis, the origin aside: the argument principle."""
    trace = follow_sum(total)
    if abs(trace.slope(0) - total[-1][0]) + abs(trace.slope(-1) - total[0][0]) > 1e-3:
        raise UndecidedError("two of its orders lie too close together")
    return trace.half_turns(0) - trace.half_turns(-1)


def _wrapped(logs: Complexes) -> Complexes:
    return np.asarray(logs - 2j * np.pi * np.round(logs.imag / (2 * np.pi)))
