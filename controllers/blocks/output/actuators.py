"""The side of the output blocks that faces the devices, for all rows of a bank at once."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.core.block import Rack
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import Stateful
from controllers.blocks.output.echo import EchoWatch
from controllers.blocks.output.evidence import MoveDetector


class Actuators(Stateful):
    """Learns what became of each write, and from where each row is to go on.

    A row goes on from its last output unless its actuator has moved, or has been someone else's.
    Then it starts over from its read-back.
    """

    state = "failing", "was_paused", "echo", "_detector", "_last_written"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, tick: float) -> None:
        outputs, self._wires = [outlet.out for outlet in outlets], rack.wires
        delays = [_input_delay(outlet, outlets, rack) for outlet in outlets]
        self.echo = EchoWatch(outputs, rack.wires, tick, delays)
        self._detector = MoveDetector(outputs, rack.wires)
        self.failing = np.zeros(len(outputs), dtype=bool)
        """The last write that was tried failed."""
        self.excused = False
        """One of the last writes that failed shows no fault of its device."""
        self.was_paused = False
        """The caller has not run for a while, and there has been no step since."""
        self.commands: Floats | None = None
        """What each actuator was last sent, by anyone. It counts for this tick."""
        self.on_device = np.array([outlet.on_device for outlet in outlets])
        self._last_written = np.full(len(outputs), np.nan)
        self._signals, self._grants = (
            rack.signals,
            rack.slots_of(x.handshake.granted for x in outputs),
        )
        self._has_grant = self._grants >= 0
        self._any_grant = bool(self._has_grant.any())
        self._has_rate = np.isfinite([out.limits.rate for out in outputs])

    def observe(self, ticks: int) -> Flags | None:
        """Take the read-backs and the fate of the last writes. Returns those not confirmed.

        `ticks` is the length of the last cycle.
        """
        wires, self.commands = self._wires, None
        if np.count_nonzero(np.isnan(wires.written) | wires.falling_back):
            unconfirmed = self._review_with_care()
        else:
            unconfirmed = None
            self._detector.note_taken(True)
            self._last_written[:] = wires.written
            self.failing.fill(False)
            wires.command_unknown.fill(False)
        if self.was_paused:
            self._detector.note_gap()
        self.excused = False
        wires.sent.fill(np.nan)
        wires.written.fill(np.nan)
        if (
            not_following := self.echo.update(wires.readback, self._last_written, ticks)
        ) is not None:
            self.start_over(not_following)
        if self._any_grant:
            wires.denied[:] = self._has_grant & ~(abs(self._signals[self._grants]) > 0)
            self.clear_faults(wires.denied)
        return unconfirmed

    def note_taken(self) -> None:
        self._detector.note_taken(~np.isnan(self._wires.written))

    def clear_faults(self, which: Flags) -> None:
        """These rows may not write, so they could never show that their trouble is over."""
        self.failing[which] = False
        self._last_written[which] = np.nan
        self.echo.clear_faults(which)

    def stand_by(self, standing_by: bool) -> None:
        """Another gateway may have written, even if no tick falls before this one is back."""
        self._wires.standing_by.fill(standing_by)
        self.clear_faults(np.ones_like(self.failing))
        self._detector.give_up(self.on_device)

    def go_on(self) -> None:
        """For a tick in which no row is unsettled."""
        self._detector.observe(all_well=True)

    def end_tick(self) -> None:
        self._detector.note_gap()
        self.was_paused = False

    def starts_from_a_position(self) -> bool:
        """Whether a row is about to start from a read-back that is not what was written."""
        self.look_for_moves()
        wires = self._wires
        starting = np.isnan(wires.held) & ~wires.idle & ~np.isnan(wires.readback)
        return bool((starting & self._detector.is_position).any())

    def look_for_moves(self) -> None:
        wires, detector = self._wires, self._detector
        given_up = wires.released | wires.denied | wires.parked | wires.standing_by
        wires.doubted |= wires.idle | given_up
        wires.doubted &= wires.held == wires.held  # the others start from their read-back anyway
        if np.count_nonzero(wires.doubted):
            detector.give_up(given_up := given_up & self.on_device)
            detector.expect_moves(wires.released | wires.denied)
            moved = detector.find_moved(writing=~(wires.idle | wires.parked | self.failing))
            self.start_over(moved & self.on_device | given_up & np.isnan(wires.readback))
        detector.observe()

    def start_over(self, which: Flags) -> None:
        """Nothing is known any more of where these outputs were left."""
        wires = self._wires
        if not np.count_nonzero(which := which & ~np.isnan(wires.held)):
            return
        wires.held[which] = wires.manual[which] = wires.reset[which] = np.nan
        wires.restart |= which
        wires.forget(which & wires.resume)

    def positions(self) -> Floats:
        """From where each row on a device goes on. That of any other is NaN if it must start."""
        wires = self._wires
        if not np.count_nonzero(np.isnan(wires.held) | wires.idle):
            return wires.held.copy()
        start = np.where(self.on_device, wires.readback, np.nan)
        if self.commands is not None:
            np.copyto(start, self.commands, where=self._agrees())
        known = np.where(np.isnan(wires.held), start, wires.held)
        return np.where(wires.idle & self.on_device, wires.readback, known)

    def take_up(self, position: Floats, being_moved: Flags) -> None:
        """Put each row's output at its position, which the rows without an output start from."""
        wires, detector = self._wires, self._detector
        wires.restart |= (lost := np.isnan(wires.held))
        if np.count_nonzero(starting := lost & ~wires.idle):
            wires.command_unknown[starting] = False
            if self.commands is not None:
                # A DCS that grants takes whatever the output holds, so there it must be written.
                unknown = detector.is_position & ~self._agrees() & ~self._has_grant
                np.copyto(wires.command_unknown, unknown, where=starting)
            detector.start_from(
                position, np.where(self.on_device, wires.readback, position), starting
            )
        wires.output[:] = position
        if np.count_nonzero(wires.command_unknown):
            # With no command to go on from, the position as it is now is the best start.
            adrift = wires.command_unknown & (wires.parked | wires.idle)
            adrift &= ~np.isnan(wires.readback + wires.held) & ~being_moved
            detector.start_from(wires.readback, wires.readback, adrift)
            np.copyto(wires.output, wires.readback, where=adrift)
            wires.restart |= adrift
        if np.count_nonzero(wires.falling_back):
            # Without a rate limit, the way to `on_fault` does not depend on where it begins.
            blind = wires.falling_back & np.isnan(wires.output) & self.on_device & ~self._has_rate
            np.copyto(wires.output, detector.last_read, where=blind)
        wires.manual[wires.idle | wires.write_failed] = np.nan

    def _agrees(self) -> Flags:
        """The rows whose position lies near what they were last sent."""
        assert self.commands is not None
        return abs(self.commands - self._wires.readback) <= self._detector.largest_offset

    def _review_with_care(self) -> Flags | None:
        wires, detector = self._wires, self._detector
        tried, taken = wires.sent == wires.sent, wires.written == wires.written
        fell_back = None
        if np.count_nonzero(wires.falling_back):
            wires.forget(fell_back := wires.falling_back & taken & (wires.sent != wires.held))
        detector.note_taken(taken)
        wires.command_unknown &= ~taken
        if fell_back is not None:  # with the read-back bad, the last one seen explains nothing
            detector.give_up(fell_back & np.isnan(wires.readback) & self.on_device)
        np.copyto(self._last_written, wires.written, where=tried | wires.idle | wires.parked)
        np.copyto(self.failing, ~taken, where=tried & taken if self.excused else tried)
        self.failing &= ~wires.parked  # it could never show that the trouble is over
        unconfirmed: Flags = tried & ~taken
        if not np.count_nonzero(unconfirmed):
            return None
        detector.note_unconfirmed(unconfirmed & ~wires.falling_back)
        wires.doubted |= unconfirmed
        wires.resume |= unconfirmed
        return unconfirmed


def _input_delay(outlet: Outlet, outlets: Sequence[Outlet], rack: Rack) -> float:
    """The longest between a law and this output, in seconds."""
    if outlet.loop:
        return outlet.input_delay * outlet.period
    return max(_input_delay(outlets[rack.row_of[x]], outlets, rack) for x in outlet.feeders)
