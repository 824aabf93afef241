"""Decides from where each row goes on after an interruption, and whether its law keeps its state.

A row keeps both unless its actuator has moved, or has been someone else's. Then it starts over
from its read-back, and so does all that drives it.
"""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.runtime.actuators import Actuators
from controllers.runtime.carry import Carry
from controllers.runtime.loop import Decoupler
from controllers.runtime.rows import Rows
from controllers.runtime.wiring import Wiring
from controllers.runtime.write_watch import WriteWatch


class Continuity:
    def __init__(
        self, wiring: Wiring, decouplers: Sequence[Decoupler], rows: Rows, tick: float
    ) -> None:
        outputs = [row.out for row in wiring.rows]
        self.watch, self.actuators = WriteWatch(outputs, tick), Actuators(outputs)
        self.standing_by = False
        self.was_paused = False
        """The caller has not run for a while, and there has been no step since."""
        self._rows = rows
        self._readback = np.full(len(outputs), np.nan)
        self._commands: Floats | None = None
        self._on_device = np.array([bool(wiring.readback(row)) for row in wiring.rows])
        self._has_law = np.array([not row.is_valve for row in wiring.rows])
        self._has_grant = np.array([bool(out.handshake.granted) for out in outputs])
        self._has_rate = np.isfinite([out.limits.rate for out in outputs])
        self._outer = wiring.rows_of(wiring.inner)
        self._inner = wiring.rows_of(map(str, wiring.inner.values()))
        self._members = wiring.rows_of(name for each in decouplers for name in each.loops)
        self._valves = wiring.rows_of(name for d in decouplers for name in wiring.valves[d.name])
        self._decoupler: Indexes = np.repeat(
            np.arange(len(decouplers)), [len(each.loops) for each in decouplers]
        ).astype(np.intp)
        """Of each of `_members`, and of each of `_valves`: a decoupler has as many of both."""
        rows.output[self._members] = 0.0

    def observe(self, readback: Floats, ticks: int) -> Flags:
        """Take the read-backs and the fate of the last writes. Returns those not confirmed.

        `ticks` is the length of the last cycle.
        """
        rows, watch, actuators = self._rows, self.watch, self.actuators
        self._readback, self._commands = readback, None
        sent, taken = watch.sent, watch.accepted
        unconfirmed: Flags = (sent == sent) & (taken != taken)
        fell_back = None
        if np.count_nonzero(rows.falling_back):
            rows.forget(
                fell_back := rows.falling_back & (taken == taken) & (sent != actuators.held)
            )
        actuators.note_taken(sent, taken)
        if self.was_paused:
            actuators.note_gap()
        rows.command_unknown &= taken != taken
        if fell_back is not None:  # with the read-back bad, the last one seen explains nothing
            actuators.give_up(fell_back & np.isnan(readback) & self._on_device)
        if np.count_nonzero(unconfirmed):
            actuators.note_unconfirmed(sent, unconfirmed & ~rows.falling_back)
            actuators.doubted |= unconfirmed
            rows.resume |= unconfirmed
        if np.count_nonzero(astray := watch.review(readback, rows.idle | rows.parked, ticks)):
            self._start_over(astray)
        watch.failing &= ~rows.parked  # it could never show that the trouble is over
        return unconfirmed

    def doubt(self, which: Flags | Indexes | slice | int) -> None:
        """Look at these rows' next read-back before going on."""
        self.actuators.doubted[which] = True

    def stand_by(self, standing_by: bool) -> None:
        """Another gateway may have written, even if no tick falls before this one is back."""
        self.standing_by = standing_by
        self.actuators.give_up(self._on_device)

    def start_over(self) -> None:
        """As at a start, nothing is known of where the outputs were left."""
        self._rows.forget(everything := np.ones_like(self._on_device))
        self._start_over(everything)

    @property
    def starts_from_a_position(self) -> bool:
        """Whether a row is about to start from a read-back that is not what was written."""
        self._check_actuators()
        starting = np.isnan(self.actuators.held) & ~self._rows.idle & ~np.isnan(self._readback)
        return bool((starting & self.actuators.is_position).any())

    def recall(self, commands: Floats) -> None:
        """What each actuator was last sent, by anyone. It counts for this tick."""
        self._commands = commands

    def follow(self) -> None:
        """Put each row's output where it is to go on from."""
        rows, actuators = self._rows, self.actuators
        rows.write_failed[:] = self.watch.failing
        if np.count_nonzero(actuators.doubted | rows.unsettled()):
            self._settle()
        else:
            actuators.observe(self._readback)
        actuators.note_gap()
        self.was_paused = False

    def take_over(self, old: "Continuity", carry: Carry) -> None:
        self.watch.take_over(old.watch, carry)
        self.actuators.take_over(old.actuators, carry)
        self.was_paused |= old.was_paused

    def _settle(self) -> None:
        rows, actuators = self._rows, self.actuators
        self._check_actuators()
        rows.forget(opened := rows.released | (rows.by_operator & self._has_law))
        rows.reset[opened] = np.nan
        self._start_over(rows.released & ~self._on_device)
        self._pass_outward()
        np.copyto(rows.working_setpoint, rows.pv, where=~rows.ran)
        rows.ran |= rows.running

        readback = self._readback.copy()
        readback[self._members] = 0.0
        readback[self._outer] = rows.working_setpoint[self._inner]
        lost = np.isnan(actuators.held)
        rows.restart |= lost
        if np.count_nonzero(starting := lost & ~rows.idle):
            self._start(readback, starting)
        if np.count_nonzero(adrift := rows.command_unknown & (rows.parked | rows.idle)):
            self._follow_positions(readback, adrift)
        follows = np.isnan(actuators.held) | (rows.idle & self._on_device)
        rows.output[:] = np.where(follows, readback, actuators.held)
        # Without a rate limit, the way to `on_fault` does not depend on where it begins.
        blind = rows.falling_back & np.isnan(rows.output) & self._on_device & ~self._has_rate
        np.copyto(rows.output, actuators.last_read, where=blind)
        rows.manual[rows.idle | rows.write_failed] = np.nan
        # A valve that starts now would take a move of its loop's share for part of its bias, and
        # one that resumes for action that it has missed.
        taking_up = rows.restart[self._valves] | self.was_paused
        rows.move_waits[self._members] = self._any_of_decoupler(taking_up)

    def _check_actuators(self) -> None:
        rows, actuators = self._rows, self.actuators
        given_up = rows.released | rows.denied | rows.parked | self.standing_by
        actuators.doubted |= rows.idle | given_up
        has_output = actuators.held == actuators.held
        actuators.doubted &= has_output  # the others start from their read-back in any case
        if np.count_nonzero(actuators.doubted):
            actuators.give_up(given_up := given_up & self._on_device)
            actuators.expect_moves(rows.released | rows.denied)
            writing = ~(rows.idle | rows.parked | self.watch.failing)
            moved = actuators.find_moved(self._readback, writing)
            self._start_over(moved & self._on_device | given_up & np.isnan(self._readback))
        actuators.observe(self._readback)

    def _start(self, readback: Floats, which: Flags) -> None:
        rows, actuators, start = self._rows, self.actuators, readback
        rows.command_unknown[which] = False
        if self._commands is not None:
            agrees = abs(self._commands - readback) <= actuators.largest_offset
            start = np.where(agrees, self._commands, readback)
            # A DCS that grants takes whatever the output holds, so there it must be written.
            unknown = actuators.is_position & ~agrees & ~self._has_grant
            np.copyto(rows.command_unknown, unknown, where=which)
        actuators.start_from(start, readback, which)

    def _follow_positions(self, readback: Floats, which: Flags) -> None:
        """With no command to go on from, the position as it is now is the best start."""
        rows = self._rows
        which = which & ~np.isnan(readback + self.actuators.held)
        which[self._valves] &= ~self._any_of_decoupler(~np.isnan(rows.manual[self._members]))
        self.actuators.start_from(readback, readback, which)
        rows.restart |= which

    def _start_over(self, which: Flags) -> None:
        rows = self._rows
        if not np.count_nonzero(which := which & ~np.isnan(self.actuators.held)):
            return
        self.actuators.held[which] = rows.manual[which] = rows.reset[which] = np.nan
        rows.restart |= which
        rows.forget(which & rows.resume)

    def _pass_outward(self) -> None:
        """A loop that has lost its state takes that of its outer loop, or its decoupler, along."""
        rows, inner = self._rows, self._inner
        lost = np.zeros_like(rows.ran)
        while inner.size or self._valves.size:
            count = np.count_nonzero(rows.ran)
            lost[self._outer] = ~(rows.ran & rows.in_cascade)[inner]
            rows.forget(lost)
            broken = self._any_of_decoupler(~rows.ran[self._valves])
            lost[self._members] = broken
            rows.forget(self._valves[broken])
            rows.forget(lost)
            if np.count_nonzero(rows.ran) == count:
                self._start_over(lost)
                return

    def _any_of_decoupler(self, valves: Flags) -> Flags:
        found: Flags = np.bincount(self._decoupler, valves)[self._decoupler] > 0
        return found
