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


class Mixture(NamedTuple):
    """An input that is nearly a weighted sum of others, or a multiple of one."""

    input: int
    others: tuple[int, ...]
    own_share: float


class Echo(NamedTuple):
    """An input that repeats another's moves later, at any scale."""

    leader: int
    follower: int
    delay: float


def levels_of(inputs: Sequence[Moves], time: Floats) -> tuple[Floats, float]:
    """The inputs on an even grid, and its step. It starts early, for a move at the first row."""
    step = max(float(np.median(np.diff(time))), float(np.ptp(time)) / _MOST_NODES)
    grid = np.arange(time[0] - (len(time) // 50 + 0.5) * step, time[-1], step)
    levels = [np.append(0, x.sizes.cumsum())[np.searchsorted(x.at, grid)] for x in inputs]
    return np.array([each / (np.abs(each).max() or 1) for each in levels]), step


def mixtures(levels: Floats) -> Iterator[Mixture]:
    """Each group once, with the fewest inputs that make it up."""
    centred = levels - levels.mean(axis=1, keepdims=True)
    gram = centred @ centred.T

    def own_share(j: int, others: Sequence[int]) -> float:
        shared = gram[j, others] @ np.linalg.pinv(gram[np.ix_(others, others)]) @ gram[others, j]
        return float(np.sqrt(max(1 - shared / gram[j, j], 0))) if gram[j, j] else 1.0

    told: list[set[int]] = []
    for j in reversed(range(len(levels))):
        others = [k for k in range(len(levels)) if k != j]
        if not others or (share := own_share(j, others)) >= ALIKE:
            continue
        limit = SAME if share < SAME else ALIKE
        for k in reversed(others.copy()):
            if (fewer := [x for x in others if x != k]) and own_share(j, fewer) < limit:
                others = fewer
        if {j, *others} not in told:
            told.append({j, *others})
            yield Mixture(j, tuple(others), own_share(j, others))


def echoes(levels: Floats, step: float) -> Iterator[Echo]:
    """By the correlation, at every delay, of the parts of two inputs that overlap."""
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
            yield Echo(leader, follower, shift * step)
