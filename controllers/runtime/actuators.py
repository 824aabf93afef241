"""Knows where each output was left, and finds out whether anything else has moved it since."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.runtime.carry import Carry
from controllers.runtime.loop import LARGEST_VALUE, Output

OFFSET_SHARE = 0.02
"""Of an output's span: how far a read-back may lie from the value written, and still agree."""
_ECHO_NOISE = 0.1  # of that offset: a tag that reads back its own value has next to no noise
_FLOAT32_ERROR = 1e-6


class Actuators:
    """A read-back is evidence of a move only if the last writes cannot explain it.

    They explain anything from the last read-back, as the actuator may not have followed yet, to
    the last value written, with or without the offset that the read-back had. It may also have
    gone on towards the value that was in force at that read-back.

    The margin around that is wider for the read-back that directly follows a write, and for a
    device that has been seen to round. Or each new connection would start from the rounded value.
    """

    def __init__(self, outputs: Sequence[Output]) -> None:
        size = len(outputs)
        self.held = np.full(size, np.nan)
        """The last output that was taken. NaN if the row must start from its read-back."""
        self.doubted = np.zeros(size, dtype=bool)
        """Something may have moved it, and no read-back has shown yet whether it did."""
        self.last_read = np.full(size, np.nan)
        self.is_position = np.array([out.readback not in (None, out.to) for out in outputs])
        """The read-back is a signal of its own, which lags and has an offset."""
        self.largest_offset = np.array([_largest_offset(out) for out in outputs])
        self._noise = np.where(self.is_position, 1, _ECHO_NOISE) * self.largest_offset
        self._command, self._unconfirmed, self._seen, self._earlier = np.full((4, size), np.nan)
        self._offset = np.zeros(size)
        self._just_written, self._rounds = np.zeros((2, size), dtype=bool)

    def note_taken(self, sent: Floats, taken: Floats) -> None:
        """`taken` is what the device got for `sent`, after rounding; NaN for nothing."""
        confirmed = taken == taken
        np.copyto(self.held, sent, where=confirmed)
        np.copyto(self._command, taken, where=confirmed)
        self._just_written |= confirmed

    def note_gap(self) -> None:
        """The next read-back does not directly follow the last writes."""
        self._just_written.fill(False)

    def note_unconfirmed(self, sent: Floats, which: Flags) -> None:
        """Of the writes into an outage, only the first can have arrived."""
        np.copyto(self._unconfirmed, sent, where=which & np.isnan(self._unconfirmed))

    def start_from(self, values: Floats, readback: Floats, which: Flags) -> None:
        for memory, value in (
            (self._earlier, self._command),
            (self.held, values),
            (self._command, values),
            (self._seen, readback),
            (self._offset, readback - values),
            (self._unconfirmed, np.nan),
        ):
            np.copyto(memory, value, where=which)

    def give_up(self, which: Flags) -> None:
        """Others may move these, so only a read-back near the last value written agrees."""
        self.doubted |= which
        np.copyto(self._seen, self._command, where=which)
        np.copyto(self._earlier, self._command, where=which)
        near = np.minimum(np.maximum(self._offset, -self.largest_offset), self.largest_offset)
        np.copyto(self._offset, near, where=which)
        self._unconfirmed[which] = np.nan
        self._just_written[which] = False

    def expect_moves(self, which: Flags) -> None:
        """These laws start afresh in any case, so a small difference is better taken for a move."""
        self._rounds[which] = False

    def observe(self, readback: Floats) -> None:
        """Take a read-back that follows confirmed writes. The others wait for `find_moved`."""
        good = readback == readback
        np.copyto(self.last_read, readback, where=good)
        gap = abs(offset := readback - self._command)
        self._rounds |= self._just_written & (gap > self._noise) & (gap <= self.largest_offset)
        good &= ~self.doubted
        np.copyto(self._seen, readback, where=good)
        np.copyto(self._earlier, self._command, where=good)
        np.copyto(self._offset, offset, where=good)

    def find_moved(self, readback: Floats, writing: Flags) -> Flags:
        """Judge the doubted. The doubt ends for those that are `writing` again."""
        judged = self.doubted & (readback == readback)
        command, noise = self._command, self._noise + _FLOAT32_ERROR * abs(readback)
        noise += self.largest_offset * (self._just_written | self._rounds)
        settled = command + self._offset
        explained = command, settled, self._seen, self._earlier
        low, high = np.fmin.reduce(explained) - noise, np.fmax.reduce(explained) + noise
        miss = abs(readback - self._offset - self._unconfirmed)
        # A position lags by an unknown amount, so it cannot show that a write has arrived.
        arrived = judged & ~self.is_position & (miss <= noise) & (miss < abs(readback - settled))
        if np.count_nonzero(arrived):
            self.start_from(self._unconfirmed.copy(), readback, arrived)
        self._unconfirmed[judged] = np.nan
        self.doubted &= ~(judged & writing)
        moved: Flags = judged & ~arrived & ((readback < low) | (readback > high))
        return moved

    def take_over(self, old: "Actuators", carry: Carry) -> None:
        memories = "_command", "_unconfirmed", "_seen", "_earlier", "_offset"
        carry(self, old, "held", "doubted", "last_read", "_just_written", "_rounds", *memories)


def _largest_offset(out: Output) -> float:
    if math.isfinite(out.echo_tolerance):
        return out.echo_tolerance
    span = out.limits.high - out.limits.low
    return OFFSET_SHARE * span if span < LARGEST_VALUE else 0.0
