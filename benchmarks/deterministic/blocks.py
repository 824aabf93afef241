"""Holds one output, of a loop or of a decoupler, to its twin, its operator or its `on_fault`."""

import math

from benchmarks.deterministic.outputs import Output, is_among
from benchmarks.deterministic.tick import Tick, require
from benchmarks.deterministic.twin import TOLERANCE, Interval, Step, Twin


class Block:
    def __init__(self, name: str, period: float, limits: Interval, output: Output | None) -> None:
        self.name, self.output, self._period = name, output, period
        self.twin = Twin(limits, is_law=not (output and output.name == name))
        self.last = math.nan
        """Its output at the last tick, if that goes to another block."""
        self.touches_limit = False
        self.goal: float | None = None
        """Of an acknowledged manual move."""
        self.goal_waits_since = math.inf
        self.goal_has_excuse = False
        self.start_afresh()

    def start_afresh(self) -> None:
        self.must_restart = self.is_free = True
        """`is_free`: what it drives has changed, so it may start from anywhere."""
        self.may_restart = self.keeps_reset = self.resumed = self._started = False
        self._missed = self._arrears_for = 0
        self._error = self._last_change = 0.0
        self._parked_at: list[float] = []

    @property
    def is_starting(self) -> bool:
        return self.must_restart and not self._parked_at

    @property
    def is_interrupted(self) -> bool:
        return bool(self._missed or (self.output and self.output.unconfirmed))

    @property
    def is_steady(self) -> bool:
        return not (self.must_restart or self.may_restart or self.is_interrupted)

    def whereabouts(self, tick: Tick) -> list[float]:
        """Where the gateway may take its valve to be, after a gap."""
        if not self.output:
            return []
        return [*self.output.starts(by_hand=False), tick.value(self.output.valve.readback)]

    def push(self, error: float) -> float:
        return error if self._missed else error + self._error

    def retune(self) -> None:
        self.keeps_reset |= not self.must_restart
        self.must_restart = True

    def disturb(self) -> None:
        """Something has happened that allows a fresh start."""
        self.may_restart = self.is_free = self.goal_has_excuse = True

    def rest(self, periods: int) -> None:
        """It is not controlling."""
        self._missed += periods
        self.twin.presses, self.touches_limit, self.goal_has_excuse = 0, True, True

    def control(
        self,
        value: float,
        tick: Tick,
        periods: int,
        *,
        proportional: float,
        error: float = 0.0,
        ki: float = 0.0,
        blocked: tuple[bool, bool] = (False, False),
        stays_put: bool = False,
        by_hand: bool = False,
    ) -> None:
        """`blocked`: whether a limit downstream may be, and surely is, in the error's way.

        One that `stays_put` then still integrates as far as keeps its output from turning back.
        """
        twin, seconds = self.twin, periods * self._period
        if math.isnan(value):
            parks = by_hand and self.output and self.output.may_park()
            require(parks, 6, f"{self.name} is in control, and is not written")
            self._parked_at.append(proportional)
            return
        starts = self._starts(by_hand=by_hand)
        takes_up = is_among(value, starts) or (self.is_free and not self.output)
        interrupted = self.is_interrupted
        change = ki * seconds * (error if interrupted else (error + self._error) / 2)
        # Twice in a row, it must not merely hold, or it might never move.
        reach = (abs(change) + twin.arrears + TOLERANCE) * self.resumed
        could_resume = takes_up or any(abs(value - each) <= reach for each in starts)
        stepped = f"{self.name} steps to {value:.3f} from {listed(starts)}"
        self.touches_limit, resumed = True, False
        if self._parked_at:
            reach = max(abs(proportional - each) for each in self._parked_at) + TOLERANCE
            limited = self._starts(by_hand=by_hand and reach < 2 * TOLERANCE)
            require(any(abs(value - each) <= reach for each in limited), 3, stepped)
            twin.restart(value, proportional, None)
            twin.blur(reach)  # a rate limit may have kept back a part of the move
        elif self.must_restart or twin.kept is None:
            require(takes_up, 3, stepped)
            reset = twin.integral if self.keeps_reset else None
            twin.restart(value, proportional, reset, or_anew=self.may_restart)
        elif interrupted or (takes_up and self.may_restart) or (tick.paused and could_resume):
            require(could_resume, 3, stepped)
            doubt = Interval.around(0, change, -self._last_change, change - self._last_change)
            self._arrears_for = self._arrears_for * self.resumed + self._missed + periods
            twin.resume(value, proportional, doubt, self._arrears_for, change)
            if self.may_restart:
                twin.or_restart(value, proportional)
            resumed = True
        else:
            room = self.output.room(self.output.known[-1], seconds) if self.output else twin.limits
            integrated = Interval.around(change * (not blocked[1]), change * (not blocked[0]))
            if stays_put and blocked[0]:
                needed = Interval.around(*(self.last - proportional - x for x in twin.integral))
                kept = needed.clipped(Interval.around(0, change))
                integrated = kept if blocked[1] else Interval.around(*kept, change)
            step = Step(proportional, integrated, change, room, periods)
            expected = twin.expect(step)
            what = f"{self.name} gives {value:.3f}, and its undisturbed twin {expected}"
            require(expected.holds(value), 4 if blocked[1] else 6, what)
            twin.learn(value, step)
            self.touches_limit = not room.low + TOLERANCE < value < room.high - TOLERANCE
        self._has_stepped(error, change, resumed=resumed)

    def take_up(self, value: float, tick: Tick, periods: int, error: float = 0.0) -> None:
        """For a law without a twin: no step at a start or after a gap, and the rate limit."""
        require(value == value, 6, f"{self.name} is in control, and is not written")
        starts, interrupted = self._starts(by_hand=False), self.is_interrupted
        stepped = f"{self.name} steps to {value:.3f} from {listed(starts)}"
        if self.must_restart or (interrupted and not self.resumed):
            require(is_among(value, starts), 3, stepped)
        rooms = (self.output.room(start, periods * self._period) for start in starts)
        require(any(room.holds(value) for room in rooms), 1, stepped)
        self._has_stepped(error, 0.0, resumed=interrupted or tick.paused)

    def follow(
        self,
        value: float,
        tick: Tick,
        periods: int,
        *,
        proportional: float,
        error: float,
        ki: float,
        in_effect: Interval,
        way: int,
    ) -> None:
        """Its selector has chosen another, so it heads for the output in effect plus its P."""
        twin, change = self.twin, ki * periods * self._period * (error + self._error) / 2
        step = Step(proportional, Interval.around(0, change), change, twin.limits, periods)
        if self.is_steady and twin.kept and not (self._started or tick.paused):
            expected = twin.follow(step, in_effect)
        else:
            # One that starts past its constraint must take the valve from where it is.
            pull = way * max(way * proportional, 0) if self.must_restart else proportional
            reach = abs(ki * periods * self._period * error) * (not self.must_restart)
            ends = [x + by for x in in_effect for by in (0, pull)]
            ends += [self.last - reach, self.last + reach]
            if twin.kept and not self.must_restart:
                ends += twin.follow(step, in_effect)
            expected = twin.limits if self.is_free else Interval.around(*ends).clipped(twin.limits)
            twin.doubt_all(proportional)
        what = f"{self.name} is not selected, and asks for {value:.3f}, not {expected}"
        require(expected.holds(value), 4, what)
        twin.learn(value, step)
        self.touches_limit = True
        self._has_stepped(error, change, resumed=self.is_interrupted)

    def operate(self, value: float, periods: int, now: float) -> None:
        """In manual, only the operator moves it."""
        self.must_restart, self.keeps_reset, self.twin.presses = True, False, 0
        starts = self._starts(by_hand=True)
        if self.goal is not None and is_among(value, self._towards(self.goal, periods)):
            self.goal_waits_since = now
            if not self.output:
                self.goal = None
        elif math.isnan(value):
            require(self.output.may_park(), 6, f"{self.name} is in manual, and is not written")
        elif self.output or not self.is_free:
            what = f"{self.name} is in manual, and moves to {value:.3f} from {listed(starts)}"
            require(is_among(value, starts), 3, what)
        self.is_free = False

    def fall_back(self, value: float, to: float, periods: int, *, is_blind: bool) -> None:
        if not (math.isnan(value) and is_blind):
            what = f"{self.name} is in fault, and gets {value:.3f} on its way to on_fault, {to}"
            require(is_among(value, self._towards(to, periods)), 9, what)

    def hold(self, value: float, *, may_write: bool) -> None:
        """Nothing may move it."""
        if self.output and not math.isnan(value):
            is_still = may_write and is_among(value, self._starts(by_hand=False))
            require(is_still, 2, f"{self.name} is not in control, and is written {value:.3f}")
        elif not self.output and not self.is_free:
            require(is_among(value, [self.last]), 7, f"{self.name} has lost its output")

    def _has_stepped(self, error: float, change: float, *, resumed: bool) -> None:
        self._started = self.must_restart or self.may_restart
        self.must_restart = self.may_restart = self.is_free = self.keeps_reset = False
        self._missed, self.resumed, self._parked_at = 0, resumed, []
        self._error, self._last_change = error, change

    def _starts(self, *, by_hand: bool) -> list[float]:
        starts = self.output.starts(by_hand=by_hand) if self.output else [self.last]
        return starts if by_hand else [*map(self.twin.limits.clip, starts)]

    def _towards(self, goal: float, periods: int) -> list[float]:
        if self.output is None:
            return [goal]
        times = self._period, periods * self._period
        starts = self.output.starts(by_hand=False)
        return [self.output.room(start, each).clip(goal) for start in starts for each in times]


def listed(values: list[float]) -> str:
    return " or ".join(sorted({f"{each:.3f}" for each in values}))
