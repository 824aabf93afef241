"""Whether the inputs moved differently enough for their effects to be told apart."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from controllers.arrays import Floats
from controllers.identification.matrix.row import Moves

# Shares of an input's movement, as root mean squares, that the others do not explain.
SAME = 0.05
ALIKE = 0.2
_COPY = 0.1
_MOST_NODES = 20_000
_MOST_SHIFTS = 150


class Mixture(NamedTuple):
    """An input that is nearly a weighted sum of others, or a multiple of one, after a delay."""

    input: int
    others: tuple[int, ...]
    own_share: float
    delay: float


def levels_of(inputs: Sequence[Moves], time: Floats) -> tuple[Floats, float]:
    """The inputs on an even grid, and its step. It starts early, for a move at the first row."""
    step = max(float(np.median(np.diff(time))), float(np.ptp(time)) / _MOST_NODES)
    grid = np.arange(time[0] - (len(time) // 50 + 0.5) * step, time[-1], step)
    levels = [np.append(0, x.sizes.cumsum())[np.searchsorted(x.at, grid)] for x in inputs]
    return np.array([each / (np.abs(each).max() or 1) for each in levels]), step


def mixtures(levels: Floats, step: float, longest_delay: float = 0.0) -> list[Mixture]:
    """Each group once, with the fewest inputs that make it up, and at the delay that fits best."""
    count = levels.shape[1]
    most = min(int(longest_delay / step), count // 4)
    found: dict[frozenset[int], Mixture] = {}
    for shift in range(0, most + 1, most // _MOST_SHIFTS + 1):
        covariance = np.cov(levels[:, : count - shift], levels[:, shift:])
        for j in reversed(range(len(levels))):
            if each := _mixture(covariance, j, shift * step):
                rival = found.setdefault(group := frozenset({j, *each.others}), each)
                found[group] = each if each.own_share < rival.own_share - 0.01 else rival
    return list(found.values())


def _mixture(covariance: Floats, j: int, delay: float) -> Mixture | None:
    """`covariance` is of the inputs, and then of the same inputs `delay` later."""
    late = len(covariance) // 2 + j

    def own_share(others: Sequence[int]) -> float:
        if covariance[late, late] < 1e-12:
            return 1.0
        products = covariance[late, others]
        shared = products @ np.linalg.lstsq(covariance[np.ix_(others, others)], products)[0]
        return float(np.sqrt(max(1 - shared / covariance[late, late], 0)))

    others = [k for k in range(len(covariance) // 2) if k != j]
    if not others or (share := own_share(others)) >= ALIKE:
        return None
    for k in reversed(others.copy()):
        fewer = [x for x in others if x != k]
        if fewer and own_share(fewer) < (SAME if share < SAME else ALIKE):
            others = fewer
    return Mixture(j, tuple(others), own_share(others), delay)


def echoes(levels: Floats, step: float) -> Iterator[Mixture]:
    """Inputs that repeat one other, at any delay: by the correlation of the parts that overlap."""
    counts = np.arange(levels.shape[1], 0, -1)
    for leader, follower in itertools.permutations(range(len(levels)), 2):
        early, late = levels[leader], levels[follower]
        products = signal.correlate(late, early, method="fft")[len(early) - 1 :]
        heads = [(early**power).cumsum()[::-1] for power in (1, 2)]
        tails = [(late[::-1] ** power).cumsum()[::-1] for power in (1, 2)]
        spreads = [squares - sums**2 / counts for sums, squares in (heads, tails)]
        shared = (products - heads[0] * tails[0] / counts) ** 2
        shared /= np.maximum(spreads[0], 1e-6) * np.maximum(spreads[1], 1e-6)
        # Any two inputs look alike over one step each, so most of the follower's must count.
        travel = np.abs(np.diff(late, append=late[-1]))[::-1].cumsum()[::-1]
        shared[travel < 0.8 * travel[0]] = 0
        if (shift := int(shared.argmax())) and shared[shift] > 1 - _COPY**2:
            yield Mixture(follower, (leader,), np.sqrt(max(1 - shared[shift], 0)), shift * step)
