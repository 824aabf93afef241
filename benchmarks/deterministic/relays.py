"""Holds one output of a selector, a splitter or a curve to what its inputs ask for."""

import math
from enum import Enum, auto

from benchmarks.deterministic.blocks import Block, listed
from benchmarks.deterministic.outputs import Output, is_among
from benchmarks.deterministic.tick import Tick, require
from benchmarks.deterministic.twin import TOLERANCE, Interval

_FADE = 100  # periods


class Hand(Enum):
    """What the operators are doing, while no loop controls."""

    RESTS = auto()
    MAY_MOVE = auto()
    """A move has not been seen to arrive, but something may have ended it."""
    MOVES = auto()


class Relay(Block):
    """It gives what is asked, plus the difference that it found at a start or after a gap."""

    def __init__(self, name: str, period: float, limits: Interval, output: Output | None) -> None:
        super().__init__(name, period, limits, output)
        self.offset, self._fades_for = Interval(0, 0), 0
        self.room, self._asked = limits, None
        self._was_by_hand = self._was_parked = self.took_up = False

    def rest(self, periods: int) -> None:
        super().rest(periods)
        self._asked = None

    def interrupt(self) -> None:
        """It may make up by degrees for what was held back."""
        self._missed += 1

    def presses(self, way: int, *, surely: bool, by_rate: bool = False) -> bool:
        """Whether it was asked to go further that way than it could."""
        if self._asked is None:
            return not surely
        edge, limit = self.room[way > 0], self.twin.limits[way > 0]
        if by_rate and edge == limit:
            return False
        excess = [way * (each - edge) for each in self._asked]
        return min(excess) > TOLERANCE if surely else max(excess) > -TOLERANCE

    def relay(self, value: float, ask: float, tick: Tick, hand: Hand | None) -> None:
        """`hand` is None while a loop controls."""
        by_hand, moved = hand is not None, hand in (Hand.MAY_MOVE, Hand.MOVES)
        if math.isnan(value):
            parks = by_hand and self.output and self.output.may_park()
            require(parks, 6, f"{self.name} is in control, and is not written")
            self.must_restart, self._was_parked, self._asked = True, True, None
            return
        starts = self._starts(by_hand=by_hand)
        takes_up = is_among(value, starts) or (self.is_free and not self.output)
        stepped = f"{self.name} steps to {value:.3f} from {listed(starts)}"
        if by_hand and not moved:
            require(takes_up, 3, f"{stepped}, in manual")
        may_start = self.may_restart or tick.paused or by_hand != self._was_by_hand
        may_start |= hand in (Hand.RESTS, Hand.MAY_MOVE)
        # Twice in a row, it must not merely hold, or it might never move.
        goes_on = self.took_up and not (by_hand or self.must_restart)
        takes_up |= goes_on and any(self._goes_on_from(x, value, tick.periods) for x in starts)
        if self.must_restart or self.is_interrupted or (takes_up and may_start):
            made = (moved or self._was_parked) and is_among(value, self._towards(ask, tick.periods))
            if self._was_parked and not by_hand:  # the fade begins as it is first written
                made |= any(
                    abs(value - x) <= abs(ask - x) * tick.periods / _FADE + TOLERANCE
                    for x in starts
                )
            require(takes_up or made, 3, stepped)
            self._take_up(value, ask, keeps=not self.must_restart)
        else:
            self._go_on(value, ask, tick.periods, by_hand=by_hand, moved=moved)
        self.must_restart = self.may_restart = self.is_free = False
        self._missed, self._was_by_hand, self._was_parked = 0, by_hand, False

    def _goes_on_from(self, start: float, value: float, periods: int) -> bool:
        room = self.output.room(start, periods * self._period) if self.output else self.twin.limits
        return Interval(*(start - x for x in self.offset[::-1])).clipped(room).holds(value)

    def _take_up(self, value: float, ask: float, *, keeps: bool) -> None:
        self.offset = Interval.around(0, value - ask, *(self.offset if keeps else ()))
        self._fades_for, self._asked, self.took_up = _FADE + 1, None, True

    def _go_on(self, value: float, ask: float, periods: int, *, by_hand: bool, moved: bool) -> None:
        if moved:
            self.offset = Interval(0, 0)
        elif not by_hand:
            left = max(self._fades_for - periods, 0)
            self.offset = Interval(*(x * left / max(self._fades_for, 1) for x in self.offset))
            self._fades_for = left
        output, seconds = self.output, periods * self._period
        self.room = output.room(output.known[-1], seconds) if output else self.twin.limits
        self._asked, self.took_up = self.offset.shifted(ask), False
        expected = self._asked.clipped(self.room)
        what = f"{self.name} gets {value:.3f}, and its junction should give it {expected}"
        require(expected.holds(value), 8 if moved else 6, what)
