"""Knows where each output was left, and finds out whether anything else has moved it since."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.core.loop import LARGEST_VALUE, Output
from controllers.blocks.core.state import Stateful
from controllers.blocks.core.wires import Wires

OFFSET_SHARE = 0.02
"""Of an output's span: how far a read-back may lie from the value written, and still agree."""
_ECHO_NOISE = 0.1  # of that offset: a tag that reads back its own value has next to no noise
_FLOAT32_ERROR = 1e-6


class MoveDetector(Stateful):
    """A read-back is evidence of a move only if the last writes cannot explain it.

    They explain anything from the last read-back, as the actuator may not have followed yet, to
    the last value written, with or without the offset that the read-back had. It may also have
    gone on towards the value that was in force at that read-back.

    The margin around that is wider for the read-back that directly follows a write, and for a
    device that has been seen to round. Or each new connection would start from the rounded value.
    """

    state = (
        *("last_read", "_command", "_unconfirmed", "_seen", "_earlier", "_offset"),
        *("_just_written", "_rounds"),
    )

    def __init__(self, outputs: Sequence[Output], wires: Wires) -> None:
        size, self._wires = len(outputs), wires
        self.last_read = np.full(size, np.nan)
        self.is_position = np.array([out.readback not in (None, out.to) for out in outputs])
        """The read-back is a signal of its own, which lags and has an offset."""
        self.largest_offset = np.array([_largest_offset(out) for out in outputs])
        self._noise = np.where(self.is_position, 1, _ECHO_NOISE) * self.largest_offset
        self._command, self._unconfirmed, self._seen, self._earlier = np.full((4, size), np.nan)
        self._offset = np.zeros(size)
        self._just_written, self._rounds = np.zeros((2, size), dtype=bool)

    def note_taken(self, confirmed: Flags | bool) -> None:
        np.copyto(self._wires.held, self._wires.sent, where=confirmed)
        np.copyto(self._command, self._wires.written, where=confirmed)
        np.copyto(self._just_written, True, where=confirmed)

    def note_gap(self) -> None:
        """The next read-back does not directly follow the last writes."""
        self._just_written.fill(False)

    def note_unconfirmed(self, which: Flags) -> None:
        """Of the writes into an outage, only the first can have arrived."""
        np.copyto(self._unconfirmed, self._wires.sent, where=which & np.isnan(self._unconfirmed))

    def start_from(self, values: Floats, readback: Floats, which: Flags) -> None:
        for memory, value in (
            (self._earlier, self._command),
            (self._wires.held, values),
            (self._command, values),
            (self._seen, readback),
            (self._offset, readback - values),
            (self._unconfirmed, np.nan),
        ):
            np.copyto(memory, value, where=which)

    def give_up(self, which: Flags) -> None:
        """Others may move these, so only a read-back near the last value written agrees."""
        self._wires.doubted |= which
        np.copyto(self._seen, self._command, where=which)
        np.copyto(self._earlier, self._command, where=which)
        near = np.minimum(np.maximum(self._offset, -self.largest_offset), self.largest_offset)
        np.copyto(self._offset, near, where=which)
        self._unconfirmed[which] = np.nan
        self._just_written[which] = False

    def expect_moves(self, which: Flags) -> None:
        """These laws start afresh in any case, so a small difference is better taken for a move."""
        self._rounds[which] = False

    def observe(self, *, all_well: bool = False) -> None:
        """Take a read-back that follows confirmed writes. The others wait for `find_moved`."""
        readback = self._wires.readback
        gap = abs(offset := readback - self._command)
        if np.count_nonzero(inexact := gap > self._noise):
            self._rounds |= inexact & self._just_written & (gap <= self.largest_offset)
        np.copyto(self.last_read, readback, where=(good := all_well or readback == readback))
        good = all_well or good & ~self._wires.doubted
        np.copyto(self._seen, readback, where=good)
        np.copyto(self._earlier, self._command, where=good)
        np.copyto(self._offset, offset, where=good)

    def find_moved(self, writing: Flags) -> Flags:
        """Judge the doubted. The doubt ends for those that are `writing` again."""
        readback, doubted = self._wires.readback, self._wires.doubted
        judged = doubted & (readback == readback)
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
        doubted &= ~(judged & writing)
        moved: Flags = judged & ~arrived & ((readback < low) | (readback > high))
        return moved


def _largest_offset(out: Output) -> float:
    if math.isfinite(out.echo_tolerance):
        return out.echo_tolerance
    span = out.limits.high - out.limits.low
    return OFFSET_SHARE * span if span < LARGEST_VALUE else 0.0
