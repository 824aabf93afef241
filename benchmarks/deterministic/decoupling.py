"""Twins of an inverted decoupler of gains and dead times, and of its input delay."""

import math
from collections import defaultdict

from benchmarks.deterministic.blocks import Block
from benchmarks.deterministic.outputs import Output
from benchmarks.deterministic.scheme import Scheme
from benchmarks.deterministic.tick import Tick, require
from benchmarks.deterministic.twin import TOLERANCE, Interval

_LOOPS, _VALVES = ("A", "C"), ("V1", "V2")
_LONGEST_CATCH_UP, _SPAN = 100, 100.0
_MOST_PERIODS_APART = 3


class Decoupling:
    """A loop's `decoupling`, less a constant, is its element's gain times the other valve's value.

    That holds in every mode of the other loop. The constant changes only with a new decoupler, or
    when that valve is found: after a time out of sight, or as its loop starts over.
    """

    def __init__(self, scheme: Scheme, outputs: dict[str, Output]) -> None:
        self._coupling, self._outputs = scheme.coupling, outputs
        self._period, self._number, self._shown = scheme.period, 0, dict.fromkeys(_LOOPS, 0.0)
        self._seen_at = dict.fromkeys(_VALVES, -math.inf)
        self.start_afresh(1.0)

    def start_afresh(self, scale: float) -> None:
        """`scale` is the file's factor on the elements."""
        self._gains = dict(zip(_LOOPS, (scale * x for x in self._coupling.gains), strict=True))
        self._constant = dict.fromkeys(_LOOPS, Interval(-math.inf, math.inf))
        self._given = defaultdict[str, dict[int, Interval]](dict)
        """By valve and tick, where that is known. For a delayed one, by the tick of its law."""
        self._actions = defaultdict[str, dict[int, float]](dict)
        self._asked: dict[int, float] = {}
        """How far the delayed law has moved its output, while it has been steady and free."""
        self._pushes: list[float] = []
        self._steady_from, self._missed, self._last = math.inf, 0, (math.nan,) * 3
        self._deferred = dict.fromkeys(_LOOPS, 0.0)

    def lose_sight(self) -> None:
        self._seen_at = dict.fromkeys(_VALVES, -math.inf)

    def judge(self, tick: Tick, blocks: dict[str, Block]) -> None:
        """Before the laws are judged."""
        number, coupling = tick.number, self._coupling
        if not (blocks["C"].is_steady and tick.claims["C"].is_closed) or tick.periods > 1:
            self._missed += tick.periods
            self._steady_from = number + 1
        elif tick.paused:
            self._steady_from = number + 1
        for valve, loop, other in zip(_VALVES, _LOOPS, _LOOPS[::-1], strict=True):
            if self._is_found(self._outputs[valve], tick):
                self._constant[other] = Interval(-math.inf, math.inf)
                self._given[valve].clear()
            self._note_given(self._outputs[valve], loop, tick)
        for loop, valve, delay in zip(_LOOPS, _VALVES[::-1], coupling.delays, strict=True):
            self._actions[loop][number] = tick.shown[loop]["decoupling"]
            at = number - coupling.input_delay * (loop == "A")
            action, given = self._actions[loop].get(at), self._given[valve].get(at - delay)
            if given and action == action and action is not None:
                self._require_constant(loop, action, valve, given)
        self._number = number

    def shift(self, loop: str, block: Block, tick: Tick) -> None:
        """Tell a law's twin of the decoupler's action."""
        shown = tick.shown[loop]["decoupling"]
        change, self._shown[loop] = shown - self._shown[loop], shown
        if block.twin.kept and not block.must_restart:
            block.twin.shift(change)
            block.twin.widen(self._deferred[loop])
        # A law that takes up its output gets what comes within that tick a tick late.
        takes_up = not block.is_steady or tick.paused or block.resumed
        is_at_once = not self._coupling.delays[_LOOPS.index(loop)]
        self._deferred[loop] = _SPAN * abs(self._gains[loop]) * (takes_up and is_at_once)

    def is_leaving_a_limit(self, block: Block, value: float, push: float) -> bool:
        """In an algebraic loop that step comes back through the other valve, which has no twin."""
        low, high = block.twin.limits
        inside = value - low if push > 0 else high - value
        return not any(self._coupling.delays) and TOLERANCE < inside < abs(push)

    def trail(self, block: Block, value: float, tick: Tick, asked: float, push: float) -> None:
        """The delayed loop makes the moves of its law, once these have caught up after any gap.

        `asked` is the law's output but for its integral, to which it adds `push` in this step.
        """
        number, delay = tick.number, self._coupling.input_delay
        (last_asked, last_push, last_value), self._last = self._last, (asked, push, value)
        self._asked[number] = asked - last_asked + (push + last_push) / 2
        self._pushes = [*self._pushes[-delay - 1 :], abs(push)]
        output = block.output
        room = output.room((output.known or [value])[-1], tick.periods * self._period)
        # A law whose error has turned leaves a limit by one step of its integral.
        margin = TOLERANCE + max(self._pushes)
        if not room.low + margin < value < room.high - margin:
            self._steady_from = max(self._steady_from, number + 1)
        if number > self._steady_from + 2 * delay + min(self._missed, _LONGEST_CATCH_UP):
            self._missed, move = 0, self._asked[number - delay]
            what = f"C moves by {value - last_value:.3f}, and its law asked for {move:.3f}"
            require(abs(value - last_value - move) <= TOLERANCE, 6, what)
        block.take_up(value, tick, tick.periods)

    def _is_found(self, output: Output, tick: Tick) -> bool:
        if math.isnan(tick.value(output.valve.readback)):
            return False
        apart, self._seen_at[output.name] = tick.number - self._seen_at[output.name], tick.number
        return apart > _MOST_PERIODS_APART or (output.given_up and output.name in tick.writes)

    def _note_given(self, output: Output, loop: str, tick: Tick) -> None:
        valve, given, number = output.valve, self._given[output.name], tick.number
        delay = self._coupling.input_delay * (loop == "C")
        if output.unconfirmed:
            given.pop(self._number - delay, None)
        value = tick.writes.get(valve.name, math.nan)
        if math.isnan(value) and not valve.lag:
            value = tick.value(valve.readback)
        # A position's offset, and what a device rounds off, may or may not count.
        slack = 2 * abs(valve.offset or 0) + valve.truncates + TOLERANCE
        if value == value and not valve.lag and not (delay and number - delay <= self._steady_from):
            given[number - delay] = Interval(value - slack, value + slack)

    def _require_constant(self, loop: str, action: float, valve: str, given: Interval) -> None:
        found = Interval.around(*(action - self._gains[loop] * x for x in given))
        known = self._constant[loop]
        wanted = Interval.around(*(self._gains[loop] * x for x in given)).plus(known)
        what = f"the decoupling of {loop} is {action:.3f}, and {valve} calls for {wanted}"
        require(wanted.holds(action), 6, what)
        self._constant[loop] = found.clipped(known)
