"""Bumpless transfer: a bias takes up the gap between what a block asks for and its output."""

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.core.block import Transfer
from controllers.blocks.core.state import Stateful

LONGEST_GLIDE = 100  # periods
_ROUNDING = 1e-12


class Bias(Stateful):
    state = "value", "pending", "_periods_left", "_is_gliding"

    def __init__(self, low: Floats, high: Floats) -> None:
        self._low, self._high = low, high
        self.value, self.pending, self._periods_left = np.zeros((3, len(low)))
        """`pending` is added to the value evenly, over the periods that are left."""
        self._is_gliding = False

    def clear(self, which: Flags) -> None:
        self.value[which] = self.pending[which] = self._periods_left[which] = 0.0

    def glide_to_zero(self, which: Flags) -> None:
        if np.count_nonzero(which := which & (abs(self.value) > _ROUNDING)):
            self.pending[which], self._periods_left[which] = -self.value[which], LONGEST_GLIDE
            self._is_gliding = True

    def advance(
        self, steady: Floats, transient: Floats | float, periods: int, transfer: Transfer | None
    ) -> tuple[Floats, Floats | float]:
        """Takes and returns the two parts of a demand, of which `steady` includes the bias."""
        share = self._glide(periods, transfer) if self._is_gliding else None
        if transfer:
            steady, transient = self._take_up(transfer, steady, transient)
        if share is not None:
            self.value += share
            steady += share
        return steady, transient

    def _take_up(
        self, transfer: Transfer, steady: Floats, transient: Floats | float
    ) -> tuple[Floats, Floats]:
        output, asked, shifted = transfer.output, steady + transient, transfer.restart
        if transfer.resumes:  # the action that was missed is made up for by degrees
            within = np.minimum(np.maximum(asked, self._low), self._high)
            steps = transfer.resume & (within != output)
            left = self._periods_left * (self.pending != 0)  # external reset ends a glide early
            self.pending += np.where(steps, asked - output, 0.0)
            periods = np.minimum(np.maximum(transfer.missed, left), LONGEST_GLIDE)
            np.copyto(self._periods_left, periods, where=steps)
            shifted, self._is_gliding = shifted | steps, True
        self.value += np.where(shifted, output - asked, 0.0)
        # The output is given whole, so that no rounding error moves it.
        return np.where(shifted, output, steady), np.where(shifted, 0.0, transient)

    def _glide(self, periods: int, transfer: Transfer | None) -> Floats:
        due = np.where(transfer.hold, 0, periods) if transfer else periods
        share: Floats = self.pending * np.minimum(due / np.maximum(self._periods_left, 1.0), 1.0)
        self.pending -= share
        self._periods_left = np.maximum(self._periods_left - due, 0.0)
        self._is_gliding = bool(self.pending.any())
        return share
