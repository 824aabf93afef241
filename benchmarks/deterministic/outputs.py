"""What the oracle knows of a valve: from where its output may go on, and how far."""

import math

from benchmarks.deterministic.plant import Stem
from benchmarks.deterministic.twin import TOLERANCE, Interval

_OFFSET_SHARE = 0.02


def is_among(value: float, values: list[float]) -> bool:
    return any(abs(value - each) <= TOLERANCE for each in values)


class Output:
    def __init__(self, stem: Stem) -> None:
        self.stem, self.valve, self.name = stem, stem.valve, stem.valve.name
        self.limits = Interval(*self.valve.limits)
        self._near = _OFFSET_SHARE * (self.limits.high - self.limits.low)
        self.start_afresh()

    def start_afresh(self) -> None:
        self.known: list[float] = []
        """The last write that was confirmed, and those since that may have arrived."""
        self.unconfirmed = False
        self.given_up = True
        """Since the last confirmed write, the valve has been someone else's, or was moved."""
        self.was_read = self.fell_blindly = False
        """And it was sent to its `on_fault` with no read-back to show how far it got."""
        self._positions: list[float] = []
        self._was_seen_to_round = False
        self._last_read, self._in_force = self.stem.command, list[float]()

    def observe(self, readback: float, command: float, *, moved: bool) -> None:
        """Take a good read-back. `command` is what the output itself read as, or NaN."""
        self.given_up |= self.fell_blindly or self.is_astray(readback)
        self._last_read, self._in_force = readback, self.known[:1] * (not self.given_up)
        self.was_read, self.fell_blindly = True, False
        if moved:
            self.known, self.given_up = [], True
        # A position is off by its offset, so it will do only if the command cannot be had.
        has_command = self.valve.offset is not None and self.valve.on_reading == "answers"
        if has_command and abs(command - readback) < self._near - TOLERANCE:
            self._positions = [command] if self.given_up else []
        elif self.given_up or self.unconfirmed:
            self._positions = [*self._positions[-20:], readback]

    def is_astray(self, position: float) -> bool:
        """A valve that was in motion at a start can go where no write of this gateway sent it."""
        explained = Interval.around(self._last_read, *self.known[:1], *self._in_force)
        return bool(self.valve.lag) and abs(explained.clip(position) - position) > 0.99 * self._near

    def rounds_unforeseen(self, readback: float, *, follows_write: bool) -> bool:
        """Until a device has rounded right after a write, its rounding looks like a move."""
        self._was_seen_to_round &= not self.given_up
        if self._was_seen_to_round or not (self.valve.truncates and self.known):
            return False
        if follows_write and not (self.given_up or self.unconfirmed):
            self._was_seen_to_round = self.known[0] - readback > self._near / 10 + TOLERANCE
            return False
        return not is_among(readback, self.known[:1])

    def starts(self, *, by_hand: bool) -> list[float]:
        """The values that are no step."""
        may_step = self.valve.offset is None or self.valve.handshake or not by_hand
        return [self.stem.command, *self.known, *(self._positions if may_step else ())]

    def may_park(self) -> bool:
        """Whether, in manual, there may be no value that would leave the valve where it is."""
        is_outside = not self.limits.low <= self.stem.command <= self.limits.high
        return (self.given_up or self.unconfirmed) and (is_outside or self.valve.offset is not None)

    def room(self, start: float, seconds: float) -> Interval:
        reach = (self.valve.rate or math.inf) * seconds
        return Interval(start - reach, start + reach).clipped(self.limits)

    def note_sent(self, value: float) -> None:
        self.unconfirmed = True
        if not self.known:
            self.known = [value]

    def note_applied(self, value: float) -> None:
        if not is_among(value, self.known):
            self.known.append(value)

    def note_confirmed(self, value: float) -> None:
        self.known, self._positions = [value], []
        self.given_up = self.unconfirmed = False
