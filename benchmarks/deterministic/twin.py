"""An undisturbed PI law, u = P + I, fed with what the devices served.

The rules leave some things open, such as whether a lost tick is integrated. So the twin knows its
integral as an interval, which it narrows whenever an output shows where the integral is.
"""

import math
from itertools import product
from typing import NamedTuple

TOLERANCE = 2e-3
"""Values travel as float32, and gains are up to about 20."""
_LONGEST_CATCH_UP = 100
_RESET_PERIODS = 8


class Interval(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, *values: float) -> "Interval":
        return cls(min(values), max(values))

    def shifted(self, by: float) -> "Interval":
        return Interval(self.low + by, self.high + by)

    def plus(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def clip(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def clipped(self, room: "Interval") -> "Interval":
        return Interval(room.clip(self.low), room.clip(self.high))

    def holds(self, value: float) -> bool:
        return self.low - TOLERANCE <= value <= self.high + TOLERANCE

    def __str__(self) -> str:
        low, high = f"{self.low:.3f}", f"{self.high:.3f}"
        return low if low == high else f"{low} to {high}"


class Step(NamedTuple):
    proportional: float
    integrated: Interval
    """What this step adds to the integral, unless a limit of the output's own stops it."""
    push: float
    """The way in which the error drives the integral."""
    room: Interval
    """Within the limits and the rate limit."""
    periods: int


class Twin:
    def __init__(self, limits: Interval, *, is_law: bool) -> None:
        """If not `is_law`, it is a decoupler's output, whose P is its share of the mix."""
        self.limits, self._is_law = limits, is_law
        self.kept: Interval | None = None
        """The integral of a loop that kept its state."""
        self.presses = 0
        """1 or -1 while it surely asks for more than its room."""
        self._allowed = Interval(0, 0)
        """Wider, while the loop may still be catching up with that."""
        self._catching_up = 0

    @property
    def integral(self) -> Interval | None:
        return self.kept and self._allowed

    @property
    def arrears(self) -> float:
        return self._allowed.high - self._allowed.low

    def expect(self, step: Step) -> Interval:
        """Advance by a step, and give the outputs that are right."""
        assert self.kept is not None
        before = self._allowed.shifted(step.proportional)
        demand = before.plus(step.integrated)
        allowed = self._advance(self._allowed, step)
        if self._catching_up and not all(map(step.room.holds, (*before, *demand))):
            # A loop that trails its twin meets a limit at another time, or not at all.
            held_back = (after - start for after, start in zip(allowed, self._allowed, strict=True))
            change = Interval.around(0, *step.integrated, *held_back)
            self.kept, self._allowed = self.kept.plus(change), self._allowed.plus(change)
        else:
            self.kept, self._allowed = self._advance(self.kept, step), allowed
        self._allowed = Interval.around(*self._allowed, *self.kept)
        self._catching_up = max(self._catching_up - step.periods, 0)
        if not self._catching_up:
            self._allowed = self.kept
        expected = self._allowed.shifted(step.proportional).clipped(step.room)
        at_high = demand.low > step.room.high + TOLERANCE and expected.low >= step.room.high
        at_low = demand.high < step.room.low - TOLERANCE and expected.high <= step.room.low
        self.presses = (at_high and step.push >= 0) - (at_low and step.push <= 0)
        return expected

    def follow(self, step: Step, in_effect: Interval) -> Interval:
        """As `expect`, under external reset: the integral is a lag behind the output in effect."""
        integral = self._allowed
        ends = Interval.around(*self._advance(integral, step), *integral.plus(step.integrated))
        share = 1 - math.exp(-step.periods / _RESET_PERIODS)
        if not all(map(step.room.holds, ends.shifted(step.proportional))):
            # Past a limit, the reset may also act on the integration that was held back.
            in_effect = in_effect.plus(Interval.around(0, -step.push))
        lagged = (x + share * (goal - x) for x, goal in zip(ends, in_effect, strict=True))
        self.kept = self._allowed = Interval(*lagged)
        self._catching_up = self.presses = 0
        return self._allowed.shifted(step.proportional).clipped(step.room)

    def doubt_all(self, proportional: float) -> None:
        """Until `learn` finds the integral."""
        ends = *self.limits, *self.limits.shifted(-proportional), *(self.integral or ())
        self.kept = self._allowed = Interval.around(*ends)
        self._catching_up = self.presses = 0

    def shift(self, by: float) -> None:
        """Feedforward has moved the output."""
        if self.kept:
            self.kept, self._allowed = self.kept.shifted(by), self._allowed.shifted(by)

    def learn(self, output: float, step: Step) -> None:
        is_free = step.room.low + TOLERANCE < output < step.room.high - TOLERANCE
        if is_free and not self._catching_up:
            self.kept = self._allowed = Interval.around(output - step.proportional)

    def restart(
        self, output: float, proportional: float, reset: Interval | None, *, or_anew: bool = False
    ) -> None:
        """At a limit, it stays past it as far as `reset`, its old integral, takes it."""
        low, high = self.limits
        start = Interval.around(output - proportional)
        old = Interval.around(*reset, low, high) if reset and or_anew else reset or self.limits
        pull = proportional * self._is_law
        if output >= high - TOLERANCE and pull > 0:
            start = Interval(*(max(min(each, high), start.low) for each in old))
        elif output <= low + TOLERANCE and pull < 0:
            start = Interval(*(min(max(each, low), start.low) for each in old))
        self.kept = self._allowed = start
        self._catching_up = self.presses = 0

    def blur(self, by: float) -> None:
        self.kept = self._allowed = self._allowed.plus(Interval(-by, by))

    def widen(self, by: float) -> None:
        """As `blur`, for a loop that may be catching up."""
        self.kept, self._allowed = (x.plus(Interval(-by, by)) for x in (self.kept, self._allowed))

    def resume(
        self, output: float, proportional: float, doubt: Interval, missed: int, push: float
    ) -> None:
        """It goes on from `output`, and has as many periods as it missed to catch up.

        `doubt` is the integration that it may or may not have made.
        """
        assert self.kept is not None
        self.kept, self._allowed = self.kept.plus(doubt), self._allowed.plus(doubt)
        asked = self._allowed.shifted(proportional).clipped(self.limits)
        if asked != (output, output):  # or it is past a limit, and stays there
            self._allowed = Interval.around(*self._allowed, output - proportional)
        elif push and output == (self.limits.high if push < 0 else self.limits.low):
            # Its error has turned, which ends that.
            self.kept = self._allowed = Interval.around(*self._allowed, output - proportional)
        self._catching_up = min(max(missed, self._catching_up), _LONGEST_CATCH_UP) + 1
        self.presses = 0

    def or_restart(self, output: float, proportional: float) -> None:
        """After `resume` or `expect`, for when the rules also allow a fresh start."""
        assert self.kept is not None
        either, catching_up = [*self._allowed, *self.kept], self._catching_up
        self.restart(output, proportional, Interval.around(*either), or_anew=True)
        self.kept = self._allowed = Interval.around(*either, *self.kept)
        self._catching_up = catching_up

    def _advance(self, integral: Interval, step: Step) -> Interval:
        """No windup: it stops at the edge of its room, and leaves a limit when the error turns."""
        p, (low, high), ends = step.proportional, self.limits, []
        edges = [integral.clip(edge - p - each) for edge in (low, high) for each in step.integrated]
        for start, change in product([*integral, *edges], step.integrated):
            least, most = min(start, step.room.low - p), max(start, step.room.high - p)
            end = Interval(least, most).clip(start + change)
            excess = max(p + start - high, 0) * (step.push < 0)
            excess -= max(low - p - start, 0) * (step.push > 0)
            ends += [end - excess, end] if self.limits.holds(p + end) else [end - excess]
        return Interval.around(*ends)
