"""Notices an output that acknowledges writes and does not take them."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.core.loop import Output
from controllers.blocks.core.state import Stateful
from controllers.blocks.core.wires import Wires

_LEAST_SAMPLES = 3
"""In a delay, so that one odd read-back after a long cycle decides nothing."""


class EchoWatch(Stateful):
    """Compares what each output reads back with what was last written to it."""

    state = "not_following", "_streak", "_stuck_at", "_watching"

    def __init__(
        self, outputs: Sequence[Output], wires: Wires, tick: float, input_delays: Sequence[float]
    ) -> None:
        """For its input delay, in seconds, an output that has started over cannot but agree."""
        self._wires, self._input_delay = wires, np.round(np.array(input_delays) / tick)
        self.apart = np.zeros(len(outputs), dtype=bool)
        """They disagree now."""
        self._tolerance = np.array([out.echo_tolerance for out in outputs])
        self._delay = np.array([max(math.ceil(out.echo_delay / tick), 1) for out in outputs])
        self._longest_cycle = np.ceil(self._delay / _LEAST_SAMPLES).astype(int)
        self._streak = np.zeros(len(outputs), dtype=int)
        self._stuck_at = np.full(len(outputs), np.nan)
        self._watching = False

    @property
    def not_following(self) -> Flags:
        """They have disagreed for the delay, and not yet agreed for as long."""
        return self._wires.not_echoed

    def update(self, readback: Floats, written: Floats, ticks: int) -> Flags | None:
        """Take the values of a cycle of so many ticks, and say which outputs must start over."""
        gap = abs(readback - written)
        self.apart = apart = gap > self._tolerance
        if not self._watching and not np.count_nonzero(apart):
            return None
        # Starting over from a stuck read-back makes it agree, which alone proves nothing.
        alive = (readback != self._stuck_at) | (gap <= self._tolerance / 100)
        lasted = self._streak + np.minimum(ticks, self._longest_cycle)
        self._streak = lasted * np.where(self.not_following, ~apart & alive, apart)
        flips = self._streak >= self._delay + self._input_delay * self.not_following
        self._streak[flips] = 0
        self._wires.not_echoed ^= flips
        self._watching = bool(self.not_following.any() or self._streak.any())
        start_over: Flags = self.not_following & apart
        np.copyto(self._stuck_at, readback, where=start_over)
        return start_over

    def clear_faults(self, which: Flags) -> None:
        self.not_following[which] = False
        self._streak[which] = 0
