"""Learns what became of each row's last write."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.runtime.carry import Carry
from controllers.runtime.echo import EchoWatch
from controllers.runtime.loop import Output


class WriteWatch:
    def __init__(self, outputs: Sequence[Output], tick: float) -> None:
        self.sent, self.accepted, self._written = np.full((3, len(outputs)), np.nan)
        self.failing = np.zeros(len(outputs), dtype=bool)
        """The last write that was tried failed."""
        self.excused = False
        """One of the last writes that failed shows no fault of its device."""
        self.echo = EchoWatch(outputs, tick)

    def review(self, readback: Floats, idle: Flags, ticks: int) -> Flags:
        """Say which rows must start over, as they do not read back what is written."""
        tried, untaken = self.sent == self.sent, np.isnan(self.accepted)
        np.copyto(self._written, self.accepted, where=tried | idle)
        np.copyto(self.failing, untaken, where=tried & ~untaken if self.excused else tried)
        self.excused = False
        self.sent.fill(np.nan)
        self.accepted.fill(np.nan)
        return self.echo.update(readback, self._written, ticks)

    def forgive(self, which: Flags) -> None:
        """These rows may not write, so they could never show that their trouble is over."""
        self.failing[which] = False
        self._written[which] = np.nan
        self.echo.forgive(which)

    def take_over(self, old: "WriteWatch", carry: Carry) -> None:
        carry(self, old, "sent", "accepted", "_written", "failing")
        self.echo.take_over(old.echo, carry)
