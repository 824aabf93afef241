"""The side of the output blocks that faces the other blocks: from a demand to an output."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.core.block import Block, Execution, Rack, Transfer
from controllers.blocks.core.outlet import Outlet

_ROUNDING = 1e-10


class OutputLimiter(Block):
    """Takes the demand, the operator's value or `on_fault` through the limits and rate limit."""

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        self._own = rack.wires.part(slice(first, first + len(outlets)))
        self._slew = np.array([each.out.limits.rate * self.period for each in outlets])
        self._any_slew = bool(np.isfinite(self._slew).any())
        self._on_fault = np.array([each.out.on_fault for each in outlets], dtype=float)

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return True

    def begin(self, periods: int, elapsed: int) -> Execution:
        """Tell the blocks before it how far each output can go, and which they must take up."""
        own, last = self._own, self._own.output
        if elapsed > periods:
            own.resume.fill(True)
            own.missed += elapsed - periods
        if not np.count_nonzero(own.transferring):
            if self._any_slew:  # the last outputs lie within the limits
                slew = self._slew if periods == 1 else self._slew * periods
                np.maximum(last - slew, own.low, out=own.reach_low)
                np.minimum(last + slew, own.high, out=own.reach_high)
            return Execution(periods, elapsed, None)
        if self._any_slew:
            own.reach_low[:] = self._limit(last - self._slew * periods)
            own.reach_high[:] = self._limit(last + self._slew * periods)
        running, restart, stopped = own.running, own.restart, own.stopped
        taking_up = (restart | own.resume) & running
        np.copyto(own.started_from, last, where=stopped | taking_up | own.relaying)
        start, resume, hold = last, taking_up, taking_up
        if takes_up := bool(np.count_nonzero(taking_up)):
            start, resume = np.where(running, self._limit(last), 0.0), taking_up & ~restart
            # A loop whose input fails every other tick must still get somewhere.
            hold = resume & (own.write_failed | ~own.resumed)
        paused = stopped & ~restart
        transfer = Transfer(start, restart | stopped, resume, own.missed, hold, paused, takes_up)
        return Execution(periods, elapsed, transfer)

    def step(self, execution: Execution) -> None:
        own, last = self._own, self._own.output
        demand = (
            self._choose(execution.transfer, execution.periods)
            if execution.transfer
            else own.demand
        )
        # Without a read-back there is nowhere to start from, not even towards `on_fault`.
        usable: Flags | bool = np.isfinite(demand + last)
        if np.count_nonzero(usable) == len(last):
            usable = True
            own.overflow.fill(False)
        else:
            own.overflow[:] = own.running & ~usable & ~own.parked
            own.restart |= own.overflow
            demand = np.where(usable, demand, np.nan)
        np.greater(demand, own.reach_high, out=own.at_high)
        np.less(demand, own.reach_low, out=own.at_low)
        np.minimum(np.maximum(demand, own.reach_low), own.reach_high, out=own.sent)
        own.written[:] = own.sent
        np.copyto(last, own.sent, where=usable)

    def _choose(self, transfer: Transfer, periods: int) -> Floats:
        """For when some blocks start, resume or do not run. NaN is for "write nothing"."""
        own, running = self._own, self._own.running
        own.missed[:] = np.where(transfer.hold | transfer.paused, own.missed + periods, 0)
        np.copyto(own.resumed, transfer.resume, where=running)
        np.copyto(own.reset, np.nan, where=running)
        own.resume[:] = own.stopped
        own.restart &= own.stopped

        goal, start = (
            np.where(own.falling_back, self._on_fault, own.manual),
            self._limit(own.output),
        )
        no_goal = np.isnan(goal) | own.move_waits
        demand = np.where(running, own.demand, np.where(no_goal, start, goal))
        own.parked[:] = no_goal & self._would_move_unasked(demand, start)
        return np.where(own.idle | own.parked, np.nan, demand)

    def _would_move_unasked(self, demand: Floats, start: Floats) -> Flags:
        """In manual, a limit or a read-back's offset is no reason to move an actuator."""
        own = self._own
        elsewhere = (start != own.output) | own.command_unknown
        moves: Flags = (own.by_operator | own.relaying) & elsewhere
        if np.count_nonzero(moves):
            moves &= abs(self._limit(demand) - start) <= _ROUNDING * (1 + abs(start))
        return moves

    def _limit(self, values: Floats) -> Floats:
        limited: Floats = np.minimum(np.maximum(values, self._own.low), self._own.high)
        return limited
