"""Counts durations in fixed buckets, cheaply enough for every request and every tick."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace

BOUNDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)
"""The upper ends of the buckets, in seconds."""


@dataclass(slots=True)
class Histogram:
    counts: list[int] = field(default_factory=lambda: [0] * (len(BOUNDS) + 1))
    """Not cumulative. The last bucket has no upper end."""
    total: float = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS, seconds)] += 1
        self.total += seconds

    def copy(self) -> "Histogram":
        return replace(self, counts=self.counts.copy())
