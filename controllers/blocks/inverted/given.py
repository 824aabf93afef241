"""What the valves of inverted decouplers are really given, in the units of their loops' outputs."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.core.block import Rack
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import Stateful
from controllers.blocks.output.evidence import OFFSET_SHARE

_MOST_PERIODS_APART = 3
"""Of two read-backs between which a change still counts as a move that was seen."""


class GivenValues(Stateful):
    """A loop's output while it writes, less what cannot be delivered; or else its read-back.

    A change from one source to the other is no move of the valve, so the difference between them
    is kept as a gap. The gap never grows: it closes as the source comes to meet the value.

    Nor is it a move to find a valve elsewhere: after a time out of sight, or as its loop starts
    over. Feedback may long have made up for that, so the origin goes along with the value.
    """

    state = (
        *("_value", "_origin", "_gap", "_seen", "_unseen_for", "_taken"),
        *("_was_theirs", "_has_failed", "is_immediate"),
    )

    def __init__(self, outlets: Sequence[Outlet], rack: Rack) -> None:
        wires, size = rack.wires, len(outlets)
        self._wires, self._rows = wires, rack.rows_of(outlet.name for outlet in outlets)
        self._on_device = np.array([outlet.on_device for outlet in outlets])
        self._is_pulsed = np.array([outlet.out.pulse is not None for outlet in outlets])
        self._on_fault = np.array([outlet.out.on_fault for outlet in outlets], dtype=float)
        inner = {c: str(x.out.to) for c, x in enumerate(outlets) if x.out.to in rack.row_of}
        inner = {column: name for column, name in inner.items() if not outlets[column].on_device}
        self._cascading, self._inner = [*inner], rack.rows_of(inner.values())
        self._onward_low, self._onward_high, self._onward_slew = np.array(
            [(x.onward.low, x.onward.high, x.onward.rate * x.period) for x in outlets]
        ).T
        self._largest_offset = OFFSET_SHARE * (wires.high - wires.low)[self._rows]

        self._taken = np.full(size, np.nan)
        """The last output that its device took."""
        self._value, self._origin, self._seen = np.full((3, size), np.nan)
        """`_seen` is the last evidence of it: a read-back, or the PV of an inner loop."""
        self._gap, self._shift, self._least, self._most, self._unseen_for = np.zeros((5, size))
        self._was_theirs, self._has_failed, self.found_stuck = np.zeros((3, size), dtype=bool)
        self.is_immediate = np.ones(size, dtype=bool)
        """These have their value at the valve now, whatever their input delay."""

    def note_writes(self) -> None:
        wires, rows = self._wires, self._rows
        sent, failed = wires.sent[rows], np.isnan(wires.written[rows])
        np.copyto(self._taken, np.where(failed, wires.held[rows], sent), where=sent == sent)
        self._has_failed |= failed & (sent == sent)

    def review(self, periods: int, elapsed: int) -> tuple[Floats, Floats]:
        """The values of the last period, and those of this one if no running law moves."""
        wires, rows = self._wires, self._rows
        output, feedback = wires.output[rows], wires.feedback[rows]
        source = seen = np.where(self._on_device, wires.readback[rows], feedback)
        ceiling = np.where(np.isnan(feedback), self._value, feedback)
        if self._cascading:
            seen = seen.copy()
            seen[self._cascading], ceiling[self._cascading] = self._of_inner_loops()
        self.found_stuck = wires.taken_up[rows] & wires.stuck[rows]
        self._take_back()
        # A valve that is stuck takes no part. One that moves again must, within the tick.
        theirs = wires.idle[rows] & ~wires.queued[rows]
        theirs |= wires.not_echoed[rows] & (seen == self._seen)
        # Behind a junction nothing shows when it does.
        theirs |= (is_hidden := wires.stuck[rows] & ~self._on_device)
        # A bit cannot hold its percentage through a fault.
        is_off = self._is_pulsed & theirs & ~(wires.released[rows] | wires.standing_by[rows])
        followed = self._value
        if any_theirs := (theirs | self._was_theirs).any():
            source = np.where(is_off, 0.0, np.where(np.isnan(source), output, source))
            followed = self._follow(source, theirs)

        last = _between(np.where(np.isnan(seen), output, seen), output, self._gap)
        no_rise, no_fall = wires.no_rise[rows], wires.no_fall[rows]
        held_back = no_rise & (ceiling < output) | no_fall & (ceiling > output)
        last = np.where(theirs | np.isnan(output), self._value, np.where(held_back, ceiling, last))
        np.copyto(self._gap, last - output, where=~theirs & ~np.isnan(output))
        is_found = self._found((is_off | ~np.isnan(seen)) & ~is_hidden, elapsed) | is_hidden
        if is_found.any():
            np.copyto(last, followed, where=is_found & theirs)
            self._origin += np.where(is_found, np.nan_to_num(last - self._value), 0.0)
        self._shift = np.where(held_back, 0.0, self._gap)
        # What is held back by a rate limit further on still moves at that rate.
        slewing = held_back & (wires.override[rows] == 0) & np.isfinite(self._onward_slew)
        no_rise, no_fall = no_rise & ~slewing, no_fall & ~slewing
        self._set_reach(
            last, np.where(no_rise, ceiling, np.nan), np.where(no_fall, ceiling, np.nan), periods
        )

        now = last
        if wires.stopped[rows].any():
            goal = np.where(wires.falling_back[rows], self._on_fault, wires.manual[rows])
            moves = (wires.falling_back[rows] | wires.by_operator[rows]) & ~wires.move_waits[rows]
            goal = np.minimum(np.maximum(goal + self._shift, self._least), self._most)
            now = np.where(moves & ~np.isnan(goal), goal, last)
        self._value = np.where(theirs, followed, now) if any_theirs else now
        np.copyto(
            self._origin, np.where(np.isnan(last), self._value, last), where=np.isnan(self._origin)
        )
        self._seen, self._was_theirs = seen, theirs
        self.is_immediate = theirs | held_back | ~wires.queued[rows]
        return last, self._value

    def wanted_moves(self) -> tuple[Floats, Floats, Floats]:
        """Once the laws have run: the move that each asks for, and the least and most possible."""
        wires, rows = self._wires, self._rows
        moves = np.array([wires.demand[rows] + self._shift, self._least, self._most]) - self._value
        free: Flags = wires.running[rows] & ~self._was_theirs & np.isfinite(moves.sum(axis=0))
        wanted, least, most = np.where(free, moves, 0.0)
        return wanted, least, most

    def move(self, moves: Floats) -> Floats:
        moved: Floats = self._value + moves
        self._value = moved
        return moved

    def from_origin(self, values: Floats) -> Floats:
        """A valve that has never been seen has not moved."""
        moved = values - self._origin
        return np.where(np.isnan(moved), 0.0, moved)

    def _take_back(self) -> None:
        """A write that has failed, and what an input delay has dropped, did not arrive."""
        wires, rows = self._wires, self._rows
        lost = (self._has_failed | ~self.is_immediate) & ~wires.queued[rows] & ~self.found_stuck
        if lost.any():
            arrived = self._taken + self._gap
            self._value = np.where(lost & ~np.isnan(arrived), arrived, self._value)
        self._has_failed.fill(False)

    def _found(self, in_sight: Flags, elapsed: int) -> Flags:
        """The valves whose change since the last step, if any, was not seen as it happened."""
        taken_up = self._wires.taken_up[self._rows]
        self._wires.taken_up[self._rows] = False
        apart = np.where(taken_up, np.inf, self._unseen_for + elapsed)
        self._unseen_for = np.where(in_sight, 0.0, apart)
        found: Flags = taken_up | in_sight & (apart > _MOST_PERIODS_APART)
        return found

    def _of_inner_loops(self) -> tuple[Floats, Floats]:
        """Their PVs, and what they deliver while their setpoint or their own output is limited."""
        wires, inner = self._wires, self._inner
        pv, is_limited = wires.setpoint_at_pv[inner], wires.setpoint_high | wires.setpoint_low
        return pv, np.where(is_limited[inner], wires.working_setpoint[inner], pv)

    def _follow(self, source: Floats, theirs: Flags) -> Floats:
        """The values by their read-backs. A bad one holds the last good value."""
        wires, rows, value = self._wires, self._rows, self._value
        # Of a valve behind a junction only the size of a difference tells an offset from a move.
        is_offset = ~np.isnan(wires.feedback[rows]) & (abs(value - source) <= self._largest_offset)
        opening = np.nan_to_num(value - np.where(is_offset, source, self._seen))
        opening[wires.not_echoed[rows]] = 0.0  # what a stuck valve has been told will not arrive
        followed = _between(value, source, np.where(self._was_theirs, self._gap, opening))
        followed = np.where(np.isnan(source), value, np.where(np.isnan(value), source, followed))
        gap = followed - np.where(theirs, source, wires.output[rows])
        np.copyto(self._gap, opening, where=theirs & ~self._was_theirs)
        np.copyto(self._gap, gap, where=(theirs | self._was_theirs) & ~np.isnan(gap))
        return followed

    def _set_reach(self, last: Floats, highest: Floats, lowest: Floats, periods: int) -> None:
        """Where each value can go in this step. NaN is no bound."""
        wires, rows, slew = self._wires, self._rows, self._onward_slew * periods
        reach = np.array([wires.reach_low[rows], wires.reach_high[rows]]) + self._shift
        reach = np.minimum(np.maximum(reach, self._onward_low), self._onward_high)
        reach = np.fmin(np.fmax(reach, last - slew), last + slew)
        self._least, self._most = np.fmin(np.fmax(reach, lowest), highest)


def _between(values: Floats, start: Floats, gap: Floats) -> Floats:
    """The nearest that lie from `start` to `gap` beyond it."""
    low, high = start + np.minimum(gap, 0.0), start + np.maximum(gap, 0.0)
    return np.asarray(np.minimum(np.maximum(values, low), high))
