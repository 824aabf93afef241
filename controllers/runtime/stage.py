"""Rows that are computed together: one depth in their cascades, one period."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.runtime.carry import Carry
from controllers.runtime.law_bank import Inputs, LawBank, Room
from controllers.runtime.loop import Loop
from controllers.runtime.rows import Rows
from controllers.runtime.status import Drive


class Stage:
    """Takes its rows from setpoint to output: setpoint limits, law or goal, output limits."""

    def __init__(self, loops: Sequence[Loop], span: slice, ticks: int, rows: Rows) -> None:
        self.span = span
        self.laws = LawBank(loops)
        self._ticks = ticks
        self._last_step: int | None = None
        self._rows = rows
        self._low, self._high = rows.low[span], rows.high[span]
        self._slew = np.array([loop.out.limits.rate * loop.period for loop in loops])
        self._is_valve = np.array([loop.is_valve for loop in loops])
        self._on_fault = np.array([loop.out.on_fault for loop in loops], dtype=float)
        self._setpoint_low = np.array([loop.setpoint_limits.low for loop in loops])
        self._setpoint_high = np.array([loop.setpoint_limits.high for loop in loops])
        self._ramp = np.array([loop.setpoint_limits.rate * loop.period for loop in loops])
        self._any_slew = bool(np.isfinite(self._slew).any())
        self._any_ramp = bool(np.isfinite(self._ramp).any())

    def take_over(self, old: "Stage", carry: Carry) -> None:
        if carry.into.size:
            self._last_step = old._last_step
            self.laws.take_over(old.laws, carry)

    def take_turn(self, tick: int) -> bool:
        """Whether a new period has begun. One whose first tick was skipped is still served."""
        step, last = tick // self._ticks, self._last_step
        self._last_step = step
        return step != last

    def step(self) -> Floats:
        """Advance the rows by one period, and return what to write: NaN for nothing."""
        rows, span = self._rows, self.span
        running, last = rows.running[span], rows.output[span]
        low, high = self._low, self._high
        if self._any_slew:
            low, high = self._limit(last - self._slew), self._limit(last + self._slew)
        inputs = Inputs(
            self._ramp_setpoint(running), rows.pv[span], rows.feedforward[span], rows.schedule[span]
        )
        room = Room(low, high, rows.no_rise[span], rows.no_fall[span])
        if np.count_nonzero(running) == len(running):
            demand = self.laws.step(inputs, room, rows.restart[span], self._limit(last))
        else:
            demand = self._step_some(inputs, room, running)

        # Without a read-back there is nowhere to start from, not even towards `on_fault`.
        unusable = ~np.isfinite(demand + last)
        overflow = running & unusable
        demand[unusable] = np.nan
        rows.overflow[span] = overflow
        rows.restart[span] = overflow | ~running
        rows.at_high[span] = demand > high
        rows.at_low[span] = demand < low
        result: Floats = np.minimum(np.maximum(demand, low), high)
        np.copyto(last, result, where=~unusable)
        return result

    def _step_some(self, inputs: Inputs, room: Room, running: Flags) -> Floats:
        """A law that does not run is fed zeros, so no bad value can reach its state."""
        rows, span = self._rows, self.span
        last = rows.output[span]
        goal = np.where(rows.drive[span] == Drive.FALL_BACK, self._on_fault, rows.manual[span])
        *clean, start = np.where(running, [*inputs, self._limit(last)], 0.0)
        room = room._replace(
            low=np.where(running, room.low, 0.0), high=np.where(running, room.high, 0.0)
        )
        demand = self.laws.step(Inputs(*clean), room, rows.restart[span] | ~running, start)
        # Holding a value outside the limits would take a write that moves it. Only a decoupler's
        # valve does so: it holds to find out whether it can be written, and is about to run.
        held = self._limit(last)
        held[(held != last) & ~self._is_valve] = np.nan
        by_hand = np.where(rows.idle[span], np.nan, np.where(np.isnan(goal), held, goal))
        return np.where(running, demand, by_hand)

    def _ramp_setpoint(self, running: Flags) -> Floats:
        rows, span = self._rows, self.span
        wanted, working = rows.setpoint[span], rows.working_setpoint[span]
        ramped = wanted
        if self._any_ramp:
            ramped = np.minimum(np.maximum(wanted, working - self._ramp), working + self._ramp)
        limited: Floats = np.minimum(np.maximum(ramped, self._setpoint_low), self._setpoint_high)
        np.copyto(working, limited, where=running)
        rows.setpoint_high[span] = wanted > limited
        rows.setpoint_low[span] = wanted < limited
        return limited

    def _limit(self, values: Floats) -> Floats:
        limited: Floats = np.minimum(np.maximum(values, self._low), self._high)
        return limited
