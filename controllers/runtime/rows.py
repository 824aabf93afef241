"""The state of every row of a bank, one array a quantity. NaN stands for "none"."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Indexes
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
        self._sort_by_drive()
        self.ran = np.zeros(size, dtype=bool)
        """The law has run, and nothing has made its state and its setpoint's ramp void since."""
        self.pv, self.feedforward, self.schedule = np.full((3, size), np.nan)
        fixed = [None if isinstance(loop.setpoint, str) else loop.setpoint for loop in loops]
        self.setpoint = np.array(fixed, dtype=float)
        self.working_setpoint = np.full(size, np.nan)
        """The setpoint after limits and ramp. It is the PV while the law has no state."""
        self.output = np.full(size, np.nan)
        """The last output; while an actuator is not written, its read-back."""
        self.started_from = np.full(size, np.nan)
        """Where the output was when the law last took it up, or will be if it does so now."""
        self.manual = np.full(size, np.nan)
        """Where the operator wants the output, until it is there."""
        self.move_waits = np.zeros(size, dtype=bool)
        self.command_unknown = np.zeros(size, dtype=bool)
        """It started from a position, and no value is known to keep the actuator there."""
        self.parked = np.zeros(size, dtype=bool)
        """In manual, and not written, since any write would move it."""
        self.restart = np.ones(size, dtype=bool)
        """The law must start afresh from `output` at its next step."""
        self.reset = np.full(size, np.nan)
        """For that restart: what the law before it would have given at zero error."""
        self.resume, self.resumed = np.zeros((2, size), dtype=bool)
        """The law's next step, and its last, is the first after an interruption."""
        self.missed = np.zeros(size)
        """The periods that the interruption has lasted."""
        self.at_high, self.at_low, self.no_rise, self.no_fall = np.zeros((4, size), dtype=bool)
        self.setpoint_high, self.setpoint_low, self.overflow = np.zeros((3, size), dtype=bool)
        self.in_cascade, self.denied, self.write_failed = np.zeros((3, size), dtype=bool)

    def set_drive(self, which: Indexes, drive: Indexes) -> Indexes:
        """Returns the rows for which that is a change."""
        changed: Indexes = which[drive != self.drive[which]]
        self.drive[which] = drive
        self._sort_by_drive()
        return changed

    def forget(self, which: Flags | Indexes) -> None:
        """These laws have no state to go on with."""
        self.ran[which], self.restart[which] = False, True

    def unsettled(self) -> Flags:
        """The rows that are not simply going on with their law, or may not be."""
        unsettled: Flags = ~self.running | self.restart | self.resume | self.parked
        unsettled |= self.move_waits
        return unsettled

    def take_over(self, old: "Rows", carry: Carry) -> None:
        carry(self, old, *vars(self))

    def _sort_by_drive(self) -> None:
        drive = self.drive
        self.released: Flags = drive == Drive.IDLE
        self.idle: Flags = self.released | (drive == Drive.PAUSE)
        self.by_operator: Flags = drive == Drive.HOLD
        self.relaying: Flags = drive == Drive.RELAY
        self.running: Flags = self.relaying | (drive == Drive.RUN)
        self.falling_back: Flags = drive == Drive.FALL_BACK
