"""The delay between a law and its valve that lets a decoupler act on another valve first."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from controllers.arrays import Floats
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.delay_line import DelayLine
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import RowMap, frozen


class InputDelay(Block):
    """A queue of the law's outputs. An operator's move and `on_fault` pass it by, and empty it.

    To the blocks before it, the newest value in the queue is the output, so limits and anti-windup
    act at once. The queue waits out an interruption no longer than itself. After a longer one the
    law makes up for it by degrees, as for any action that it has missed.
    """

    belongs_to_actuator = True
    state = "_queue", "_left_at"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        self._delay = np.array([outlet.input_delay for outlet in outlets])
        self._slew = np.array([outlet.out.limits.rate * self.period for outlet in outlets])
        self._queue = DelayLine(self._delay.tolist())
        self._left_at, self._valve, self._least, self._most = np.full((4, len(outlets)), np.nan)
        """`_left_at` is the last output that came from the queue, while that lasts."""

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return outlet.input_delay > 0

    def continuing(self, rows: RowMap, earlier: Self) -> RowMap:
        same = self._delay[rows.into] == earlier._delay[rows.source]
        same &= self.period == earlier.period
        return RowMap(rows.into[same], rows.source[same])

    def prepare(self, execution: Execution) -> None:
        wires, rows, transfer = self.wires, self.rows, execution.transfer
        self._valve, self._least, self._most = valve, _, _ = (
            wires.output[rows],
            wires.reach_low[rows],
            wires.reach_high[rows],
        )
        running, restart = wires.running[rows], wires.restart[rows]
        queued = (running | wires.idle[rows] & ~restart) & ~np.isnan(self._left_at)
        queued &= (wires.missed[rows] <= self._delay) & (~restart | (valve == self._left_at))
        wires.queued[rows] = queued
        if not queued.all():
            self._queue.fill(~queued, self._limit(valve))
        newest, slew = self._limit(self._queue.newest()), self._slew * execution.periods
        ahead = queued | running
        wires.output[rows[ahead]] = newest[ahead]
        wires.reach_low[rows[ahead]] = self._limit(newest - slew)[ahead]
        wires.reach_high[rows[ahead]] = self._limit(newest + slew)[ahead]
        if transfer:
            transfer.output[self.columns[running]] = newest[running]

    def step(self, execution: Execution) -> None:
        wires, rows, transfer = self.wires, self.rows, execution.transfer
        newest, running, queued = wires.sent[rows], wires.running[rows], wires.queued[rows]
        waits = ~running | np.isnan(newest)
        if transfer:
            waits |= (transfer.restart | transfer.hold)[self.columns]
        with frozen(self._queue, np.flatnonzero(waits)):
            due = np.where(waits, self._valve, self._queue.step(newest, execution.periods))
        sent = np.minimum(np.maximum(due, self._least), self._most) + 0 * newest
        output, ahead = np.where(np.isnan(sent), self._valve, sent), queued | running
        wires.sent[rows[ahead]] = wires.written[rows[ahead]] = sent[ahead]
        wires.output[rows[ahead]] = output[ahead]
        wires.reach_low[rows], wires.reach_high[rows] = self._least, self._most
        self._left_at = np.where(running, output, np.where(queued, self._left_at, np.nan))

    def _limit(self, values: Floats) -> Floats:
        wires, rows = self.wires, self.rows
        return np.asarray(np.minimum(np.maximum(values, wires.low[rows]), wires.high[rows]))
