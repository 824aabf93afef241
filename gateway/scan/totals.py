"""Sums over every tick, which the station's samples could only estimate."""

import numpy as np

from controllers import Bank
from controllers.runtime import Stateful


class Totals(Stateful):
    state = "error", "travel", "_last_output"

    def __init__(self, bank: Bank) -> None:
        self._shown, self._period = bank.indications, bank.period
        self.error, self.travel = np.zeros((2, len(bank.graph.outlets)))
        self._last_output = np.full(len(bank.graph.outlets), np.nan)

    def add(self, ticks: int) -> None:
        self.error += self._shown.error() * (ticks * self._period)
        output = self._shown.output()
        # fmax drops a NaN.
        self.travel += np.fmax(abs(output - self._last_output), 0.0) * self._shown.writing()
        self._last_output = output
