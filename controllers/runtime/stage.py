"""Rows that are computed together: one depth in their cascades, one period."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.runtime.carry import Carry
from controllers.runtime.law_bank import Inputs, LawBank, Room, Transfer
from controllers.runtime.loop import Loop
from controllers.runtime.rows import Rows

_ROUNDING = 1e-10


class Stage:
    """Takes its rows from setpoint to output: setpoint limits, law or goal, output limits."""

    def __init__(self, loops: Sequence[Loop], span: slice, ticks: int, rows: Rows) -> None:
        self.span = span
        self.laws = LawBank(loops)
        self._ticks = ticks
        self._last_step: int | None = None
        self.interrupted = False
        """The periods skipped before the next step were lost, not served slowly."""
        self._rows = rows
        self._low, self._high = rows.low[span], rows.high[span]
        self._slew = np.array([loop.out.limits.rate * loop.period for loop in loops])
        self._on_fault = np.array([loop.out.on_fault for loop in loops], dtype=float)
        self._setpoint_low = np.array([loop.setpoint_limits.low for loop in loops])
        self._setpoint_high = np.array([loop.setpoint_limits.high for loop in loops])
        self._ramp = np.array([loop.setpoint_limits.rate * loop.period for loop in loops])
        self._any_slew = bool(np.isfinite(self._slew).any())
        self._any_ramp = bool(np.isfinite(self._ramp).any())

    def take_over(self, old: "Stage", carry: Carry) -> None:
        if carry.into.size:
            self._last_step, self.interrupted = old._last_step, old.interrupted
            self.laws.take_over(old.laws, carry)

    def take_turn(self, tick: int) -> int:
        """The periods that have begun since the last step, also if their first tick was skipped."""
        step, last = tick // self._ticks, self._last_step
        self._last_step = step
        if step == last:
            return 0
        periods, interrupted = 1 if last is None else max(step - last, 1), self.interrupted
        self.interrupted = False
        if interrupted and periods > 1:
            self._rows.resume[self.span] = True
            self._rows.missed[self.span] += periods - 1
            return 1
        return periods

    def step(self, periods: int) -> Floats:
        """Advance the rows by so many periods, and return what to write: NaN for nothing."""
        rows, span = self._rows, self.span
        running, last = rows.running[span], rows.output[span]
        low, high = self._low, self._high
        if self._any_slew:
            slew = self._slew if periods == 1 else self._slew * periods
            low, high = self._limit(last - slew), self._limit(last + slew)
        setpoint = self._ramp_setpoint(running, periods)
        inputs = Inputs(setpoint, rows.pv[span], rows.feedforward[span], rows.schedule[span])
        room = Room(low, high, rows.no_rise[span], rows.no_fall[span])
        unusual = rows.restart[span] | rows.resume[span] | rows.resumed[span] | rows.relaying[span]
        if np.count_nonzero(unusual | rows.parked[span] | ~running):
            demand = self._step_with_care(inputs, room, periods)
        else:
            demand = self.laws.step(inputs, room, periods, None)

        # Without a read-back there is nowhere to start from, not even towards `on_fault`.
        unusable = ~np.isfinite(demand + last)
        rows.overflow[span] = overflow = running & unusable & ~rows.parked[span]
        rows.restart[span] |= overflow
        demand[unusable] = np.nan
        rows.at_high[span] = demand > high
        rows.at_low[span] = demand < low
        result: Floats = np.minimum(np.maximum(demand, low), high)
        np.copyto(last, result, where=~unusable)
        return result

    def _step_with_care(self, inputs: Inputs, room: Room, periods: int) -> Floats:
        """For when some laws start, resume or do not run. No bad value reaches a law's state."""
        rows, span = self._rows, self.span
        running, restart, last = rows.running[span], rows.restart[span], rows.output[span]
        *clean, start, low, high = np.where(
            running, [*inputs, self._limit(last), room.low, room.high], 0.0
        )
        is_in_control = running & ~(restart | rows.resume[span] | rows.relaying[span])
        np.copyto(rows.started_from[span], last, where=~is_in_control)
        resume = rows.resume[span] & running & ~restart
        # A loop whose input fails every other tick must still get somewhere.
        hold = resume & (rows.write_failed[span] | ~rows.resumed[span])
        transfer = Transfer(
            start, restart | ~running, rows.reset[span], resume, rows.missed[span], hold
        )
        (paused,) = (~running & ~restart).nonzero()
        with self.laws.frozen(paused) if paused.size else nullcontext():
            room = room._replace(low=low, high=high)
            demand = self.laws.step(Inputs(*clean), room, periods, transfer)
        rows.missed[span] = np.where(hold | ~(running | restart), rows.missed[span] + periods, 0)
        np.copyto(rows.resumed[span], resume, where=running)
        np.copyto(rows.reset[span], np.nan, where=running)
        rows.resume[span] = ~running
        restart &= ~running

        goal = np.where(rows.falling_back[span], self._on_fault, rows.manual[span])
        goal[rows.move_waits[span]] = np.nan
        demand = np.where(running, demand, np.where(np.isnan(goal), self._limit(last), goal))
        rows.parked[span] = parked = np.isnan(goal) & self._would_move_unasked(demand, last)
        return np.where(rows.idle[span] | parked, np.nan, demand)

    def _would_move_unasked(self, demand: Floats, last: Floats) -> Flags:
        """In manual, a limit or a read-back's offset is no reason to move an actuator."""
        rows, span = self._rows, self.span
        if not np.count_nonzero(by_hand := rows.by_operator[span] | rows.relaying[span]):
            return by_hand
        start = self._limit(last)
        unchanged = abs(self._limit(demand) - start) <= _ROUNDING * (1 + abs(start))
        moves: Flags = by_hand & unchanged & ((start != last) | rows.command_unknown[span])
        return moves

    def _ramp_setpoint(self, running: Flags, periods: int) -> Floats:
        rows, span = self._rows, self.span
        wanted, working = rows.setpoint[span], rows.working_setpoint[span]
        ramped = wanted
        if self._any_ramp:
            ramp = self._ramp * periods
            ramped = np.minimum(np.maximum(wanted, working - ramp), working + ramp)
        limited: Floats = np.minimum(np.maximum(ramped, self._setpoint_low), self._setpoint_high)
        np.copyto(working, limited, where=running)
        rows.setpoint_high[span] = wanted > limited
        rows.setpoint_low[span] = wanted < limited
        return limited

    def _limit(self, values: Floats) -> Floats:
        limited: Floats = np.minimum(np.maximum(values, self._low), self._high)
        return limited
