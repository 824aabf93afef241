"""The ready flags and heartbeats of many outputs."""

from collections.abc import Iterable, Sequence

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.loop import Handshake, Limits
from controllers.blocks.core.state import Stateful

LAST_COUNT = 32767  # fits any 16-bit register


class Handshakes(Stateful):
    """Tells the DCS whether each output may be relied on.

    A heartbeat travels with its tick's outputs, which saves a request. So it vouches for the
    tick before, whose writes are known to have been taken, and for this tick's read.
    """

    state = "ready", "_was_ready", "_raised", "_count"

    def __init__(self, shakes: Sequence[Handshake]) -> None:
        self._flagging: Indexes = np.flatnonzero([bool(each.ready) for each in shakes])
        self._beating: Indexes = np.flatnonzero([bool(each.heartbeat) for each in shakes])
        self._row_of = {each.ready: row for row, each in enumerate(shakes) if each.ready}
        self._first = np.array([0.0 if each.toggles else 1.0 for each in shakes])
        self._last = np.array([1.0 if each.toggles else LAST_COUNT for each in shakes])
        self.limits = {each.ready: Limits(0, 1) for each in shakes if each.ready} | {
            each.heartbeat: Limits(0, last)
            for each, last in zip(shakes, self._last.tolist(), strict=True)
            if each.heartbeat
        }
        """The signals, in the order of `step`."""
        self.ready = np.full(len(shakes), np.nan)
        """1 or 0, or NaN for a row that has nothing to say."""
        self._was_ready = np.zeros(len(shakes), dtype=bool)
        self._raised, self._lowering = np.zeros((2, len(shakes)), dtype=bool)
        """The flag may be up; and the last step was to take it down."""
        self._count = np.zeros(len(shakes))

    def step(self) -> Floats:
        ready: Flags = self.ready == 1
        # A row that falls silent takes its flag back first, so the DCS need not wait for a timeout.
        flags = np.where(self._raised, ready, self.ready)
        self._lowering, self._raised = self._raised & ~ready, ready.copy()
        beats = ready & self._was_ready
        following = np.where(self._count < self._last, self._count + 1, self._first)
        np.copyto(self._count, following, where=beats)
        self._was_ready = ready
        counts = np.where(beats, self._count, np.nan)
        return np.concatenate([flags[self._flagging], counts[self._beating]])

    def confirm(self, written: Floats) -> None:
        """A flag that could not be taken down is tried again."""
        failed = self._flagging[np.isnan(written[: len(self._flagging)])]
        self._raised[failed] |= self._lowering[failed]

    def shut_down(self, signals: Flags) -> Floats:
        """Those of these signals that are raised flags come down."""
        flags, writes = self._flagging, np.full(len(signals), np.nan)
        ending = signals[: len(flags)]
        writes[: len(flags)][ending & self._raised[flags]] = 0.0
        self.ready[flags[ending]], self._raised[flags[ending]] = np.nan, False
        return writes

    def raised(self) -> list[str]:
        return [flag for flag, row in self._row_of.items() if self._raised[row]]

    def answer_for(self, flags: Iterable[str]) -> None:
        self._raised[[self._row_of[flag] for flag in flags if flag in self._row_of]] = True

    def forget(self) -> None:
        """The last tick is no longer anything to vouch for, or to take back."""
        self._was_ready.fill(False)
        self._raised.fill(False)
