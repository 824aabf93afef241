"""The state of every row of a bank, one array a quantity. NaN stands for "none"."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Indexes
from controllers.runtime.carry import Carry
from controllers.runtime.loop import Loop
from controllers.runtime.status import Drive


class Rows:
    """Every attribute is an array with one entry a row."""

    def __init__(self, loops: Sequence[Loop]) -> None:
        size = len(loops)
        self.low = np.array([loop.out.limits.low for loop in loops], dtype=float)
        self.high = np.array([loop.out.limits.high for loop in loops], dtype=float)
        self.drive = np.full(size, Drive.IDLE.value)
        self.idle, self.running = np.ones(size, dtype=bool), np.zeros(size, dtype=bool)
        """Two views of `drive`."""
        self.ran = self.running.copy()
        """It has been running since before this tick."""
        self.pv, self.feedforward, self.schedule = np.full((3, size), np.nan)
        fixed = [None if isinstance(loop.setpoint, str) else loop.setpoint for loop in loops]
        self.setpoint = np.array(fixed, dtype=float)
        self.working_setpoint = np.full(size, np.nan)
        """The setpoint after limits and ramp. It is the PV while the law does not run."""
        self.output = np.full(size, np.nan)
        """The last output; for an idle row, its read-back."""
        self.started_from = np.full(size, np.nan)
        """The read-back from which the row last continued."""
        self.manual = np.full(size, np.nan)
        """Where the operator wants the output."""
        self.resync = np.ones(size, dtype=bool)
        """The output must take the value of the read-back."""
        self.restart = np.ones(size, dtype=bool)
        """The law must start afresh from `output` at its next step."""
        self.at_high, self.at_low, self.no_rise, self.no_fall = np.zeros((4, size), dtype=bool)
        self.setpoint_high, self.setpoint_low, self.overflow = np.zeros((3, size), dtype=bool)
        self.in_cascade, self.denied = np.zeros((2, size), dtype=bool)

    def set_drive(self, which: Indexes, drive: Indexes) -> None:
        # A fall-back goes on from the last output, as the read-back may be the very fault.
        changed = (drive != self.drive[which]) & (drive != Drive.FALL_BACK)
        self.resync[which] |= self.idle[which] | changed
        self.drive[which] = drive
        self.idle, self.running = self.drive == Drive.IDLE, self.drive == Drive.RUN
        self.ran = self.ran & self.running
        self.manual[self.idle] = np.nan

    def take_over(self, old: "Rows", carry: Carry) -> None:
        carry(self, old, *vars(self))
