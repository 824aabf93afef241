"""Sums over every tick, which the station's samples could only estimate."""

import numpy as np

from controllers import Bank
from controllers.runtime.carry import Carry


class Totals:
    def __init__(self, bank: Bank) -> None:
        self._rows, self._period = bank.rows, bank.period
        self.error, self.travel = np.zeros((2, len(bank.wiring.rows)))
        self._last_output = np.full(len(bank.wiring.rows), np.nan)

    def add(self, ticks: int) -> None:
        rows = self._rows
        # fmax drops a NaN.
        error = np.fmax(abs(rows.working_setpoint - rows.pv), 0.0)
        self.error += error * rows.running * (ticks * self._period)
        self.travel += np.fmax(abs(rows.output - self._last_output), 0.0) * ~rows.idle
        self._last_output[:] = rows.output

    def take_over(self, old: "Totals", carry: Carry) -> None:
        carry(self, old, "error", "travel", "_last_output")
