"""Feedforward: a measured disturbance, through a dead time and a lead-lag, added to the output."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from controllers.arrays import Floats, Indexes
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.delay_line import DelayLine
from controllers.blocks.core.filter_bank import FilterBank
from controllers.blocks.core.loop import Feedforward
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import frozen
from controllers.laws.form import transient_of
from controllers.laws.sections import LONGEST_DELAY, Filter
from controllers.models.rational import Rational


class FeedforwardBlock(Block):
    """It lies outside the feedback path, so no verdict depends on it."""

    state = "_line", "_last_good", "_lead_lag", "_last"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        given = [loop.feedforward for loop in self.loops if loop.feedforward]
        self._slots = rack.slots_of(each.signal for each in given)
        self._gain = np.array([each.gain for each in given])
        self._lead_lag = FilterBank([feedforward_filter(each, self.period) for each in given])
        self._line = DelayLine([each.dead_time / self.period for each in given])
        self._any_dead_time = any(each.dead_time for each in given)
        self._last_good, self._last = np.full(len(given), np.nan), np.zeros(len(given))

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return bool(outlet.loop and outlet.loop.feedforward)

    def step(self, execution: Execution) -> None:
        wires, rows, signal = self.wires, self.rows, self.inputs[self._slots]
        if self._any_dead_time:
            signal = self._delayed(signal, execution.elapsed)
        if execution.transfer is None:
            transient = self._lead_lag.step(signal - self._last, execution.periods)
        else:
            transfer = execution.transfer.of(self.columns)
            signal = np.where(wires.running[rows], signal, 0.0)
            self._lead_lag.restart(transfer.restart & ~transfer.paused)
            # How fast the signal moved during an interruption is not known.
            change = np.where(transfer.restart | transfer.resume, 0.0, signal - self._last)
            with frozen(self._lead_lag, np.flatnonzero(transfer.paused)):
                transient = self._lead_lag.step(change, execution.periods)
            np.copyto(signal, self._last, where=transfer.paused)
        self._last = signal
        wires.feedforward[rows], wires.feedforward_transient[rows] = self._gain * signal, transient

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        wires, rows = self.wires, self.rows
        action = wires.feedforward[rows] + wires.feedforward_transient[rows]
        return {"feedforward": (self.rows, np.where(wires.running[rows], action, np.nan))}

    def _delayed(self, signal: Floats, periods: int) -> Floats:
        """The line runs in every mode, as what is on its way through the plant still arrives."""
        self._line.fill(np.isnan(self._last_good) & ~np.isnan(signal), signal)
        np.copyto(self._last_good, signal, where=~np.isnan(signal))
        return self._line.step(self._last_good, periods)


def feedforward_filter(feedforward: Feedforward, period: float) -> Filter:
    """Raises ValueError unless it can run at this period."""
    if not 0 <= feedforward.dead_time <= LONGEST_DELAY * period:
        raise ValueError(f"the dead time must be from 0 to {LONGEST_DELAY:,} periods")
    return _lead_lag(feedforward.gain, feedforward.lead, feedforward.lag, period)


@lru_cache(maxsize=256)
def _lead_lag(gain: float, lead: float, lag: float, period: float) -> Filter:
    shape = Rational.from_polynomials([lead, 1], [lag, 1])
    if len(shape.zeros) > len(shape.poles):
        raise ValueError("a feedforward with a lead needs a lag")
    return transient_of(shape * Rational(gain=gain), period)
