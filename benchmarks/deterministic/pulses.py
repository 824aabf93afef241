"""Holds a time-proportioned bit to its percentage, its shortest time, and its duty to go off."""

import math
from collections import deque

from benchmarks.deterministic.outputs import Output
from benchmarks.deterministic.plant import Stem
from benchmarks.deterministic.tick import Tick, require

_ROUNDING = 1e-6


class PulsedOutput(Output):
    """To the rest of the oracle it is an output that is written its percentage."""

    def __init__(self, stem: Stem, period: float) -> None:
        self._period, (self._cycle, self._shortest) = period, stem.valve.pulse
        self._periods_a_cycle = math.ceil(self._cycle / period - _ROUNDING)
        self._seen = deque[float](maxlen=2 * self._periods_a_cycle + 1)
        self.bit, self.duty = math.nan, math.nan
        """Of the last tick; NaN if it had none."""
        self.left_on = False
        """The last write that arrived was on, and the bit has been the gateway's since."""
        self._switched_at, self._owed = -math.inf, [0.0]
        super().__init__(stem)

    def observe(self, readback: float, command: float, *, moved: bool) -> None:
        self.was_read, self.fell_blindly = True, False
        self._seen.append(100 * readback)

    def starts(self, *, by_hand: bool) -> list[float]:
        """Afresh, that is what it has seen over a whole cycle, or 0 before it has."""
        seen, length = [*self._seen], self._periods_a_cycle
        means = [sum(seen[at : at + length]) / length for at in range(len(seen) - length + 1)]
        return [*self.known, *([0.0, *means] if self.given_up or self.unconfirmed else ())]

    def may_park(self) -> bool:
        is_outside = not all(map(self.limits.holds, self.starts(by_hand=True)))
        return (self.given_up or self.unconfirmed) and is_outside

    def judge(self, tick: Tick, bit: float, duty: float, *, is_theirs: bool, is_off: bool) -> None:
        """`duty` is NaN if nothing drives it."""
        name, now = self.name, tick.number * self._period
        require(bit in (0, 1) or math.isnan(bit), 1, f"{name} is a bit, and gets {bit}")
        self.left_on &= not is_theirs
        if is_theirs:
            require(math.isnan(bit), 1, f"{name} is someone else's, and gets {bit}")
        elif math.isnan(duty):
            require(bit != 1, 2, f"nothing drives {name}, and it is switched on")
            is_on = self.left_on or (tick.value(name) == 1 and not is_off)
            require(bit == 0 or not is_on, 9, f"nothing drives {name}, and it is left on")
        else:
            require(bit == bit, 6, f"{name} is at {duty:.3f} %, and is not written")
        if math.isnan(duty + self.duty) or self.given_up:
            self._switched_at, self._owed = -math.inf, [0.0]
        else:
            self._judge_timing(tick, bit, duty, now)
        self.bit, self.duty = bit, duty

    def _judge_timing(self, tick: Tick, bit: float, duty: float, now: float) -> None:
        if bit != self.bit:
            lasted, self._switched_at = now - self._switched_at, now
            what = f"{self.name} is switched to {bit:.0f} after only {lasted:.3f} s"
            require(lasted > self._shortest - _ROUNDING, 1, what)
        if duty in (0, 100) and bit != duty / 100:
            is_early = now - self._switched_at < self._shortest or self._switched_at == -math.inf
            require(is_early, 6, f"{self.name} is at {duty:.0f} %, and gets {bit:.0f}")
        if tick.periods > 1 or duty in (0, 100):
            self._owed = [0.0]
            return
        # Over any stretch, it may be a pulse ahead at one end and a pause behind at the other.
        owed = self._owed[-1] + (self.duty / 100 - self.bit) * self._period
        self._owed = [min(owed, *self._owed), max(owed, *self._owed), owed]
        error = self._owed[1] - self._owed[0]
        require(error < 2 * self._cycle, 6, f"the on-time of {self.name} is out by {error:.3f} s")
