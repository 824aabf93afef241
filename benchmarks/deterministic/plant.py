"""The process, with its valves and the DCS's side of their handshakes."""

import math
from collections import defaultdict

from benchmarks.deterministic.scheme import FLOW, GAINS, PLANT_LAG, Scheme, Valve

_CLEARLY_ELSEWHERE, _HARDLY_A_MOVE = 8.0, 1.0


class Stem:
    def __init__(self, valve: Valve, watchdog: float) -> None:
        self.valve, self._watchdog = valve, watchdog
        self.command = self.position = valve.start
        self.moved_by_others = False
        """Since the gateway last wrote it."""
        self.taken_over = 0
        self._ready, self._beat, self._beaten_at = 0.0, 0.0, -math.inf
        self._recent = [valve.start]
        """Where the gateway may think that it is."""

    @property
    def opening(self) -> float:
        return self.position * (100 if self.valve.pulse else 1)

    def read(self, signal: str, now: float) -> float:
        if signal == "granted":
            alive = self._ready and now - self._beaten_at < self._watchdog
            return float(bool(alive and not self.taken_over))
        if signal == "position":
            return self.position + self.valve.offset
        return math.floor(self.command) if self.valve.truncates else self.command

    def write(self, signal: str, value: float, now: float) -> None:
        if signal == "ready":
            self._ready = value
        elif signal == "heartbeat":
            if value != self._beat:
                self._beat, self._beaten_at = value, now
        else:
            self._recent = [*self._recent[-6:], self.position, value]
            self.command, self.moved_by_others = value, False

    def move_by_hand(self, value: float | None) -> None:
        """Only to where no write can explain it: a smaller move is evidence of nothing."""
        if self.valve.pulse:
            self.command = self.command if value is None else float(value > 50)
            return
        low, high = min(*self._recent, self.position), max(*self._recent, self.position)
        if value is not None and not low - _CLEARLY_ELSEWHERE < value < high + _CLEARLY_ELSEWHERE:
            self._recent += [self.position, value]
            self.command = self.position = value
            self.moved_by_others = True

    def nudge(self) -> None:
        if self.valve.pulse:
            return
        self.command += math.copysign(_HARDLY_A_MOVE, 50 - self.command)
        self.moved_by_others = True


class Plant:
    """Each PV is a lag behind what drives it."""

    def __init__(self, scheme: Scheme) -> None:
        watchdog = 3 * scheme.period + 2 * scheme.timeout
        self.stems = {valve.name: Stem(valve, watchdog) for valve in scheme.valves}
        self.loads: defaultdict[str, float] = defaultdict(float)
        self.flow = 1.0
        self._pvs = {loop.name: 45.0 for loop in scheme.loops}
        self._scheme, self._time = scheme, 0.0

    def read(self, tag: str, now: float) -> float:
        self.advance(now)
        if tag == FLOW:
            return self.flow
        name, _, signal = tag.partition(".")
        return self._pvs[name] if signal == "pv" else self.stems[name].read(signal, now)

    def write(self, tag: str, value: float, now: float) -> None:
        self.advance(now)
        name, _, signal = tag.partition(".")
        self.stems[name].write(signal, value, now)

    def advance(self, now: float) -> None:
        if seconds := now - self._time:
            self._time = now
            for stem in self.stems.values():
                share = -math.expm1(-seconds / stem.valve.lag) if stem.valve.lag else 1.0
                stem.position += share * (stem.command - stem.position)
            share = -math.expm1(-seconds / PLANT_LAG)
            for loop, gains in zip(self._scheme.loops, [*GAINS, (), ()], strict=False):
                steady = min(max(self._drive(loop.out, gains) + self.loads[loop.name], 1), 99)
                self._pvs[loop.name] += share * (steady - self._pvs[loop.name])

    def _drive(self, out: str | None, gains: tuple[float, ...]) -> float:
        if junction := self._scheme.junction(out):
            moves = [each.sign * (self._drive(each.out, ()) - 50) for each in junction.branches]
            return 50 + sum(moves) / len(moves)
        if (coupling := self._scheme.coupling) and out in ("V1", "V2"):
            other, gain = ("V2", coupling.gains[0]) if out == "V1" else ("V1", coupling.gains[1])
            return self.stems[out].position - gain * (self.stems[other].position - 50)
        if out:
            return self.stems[out].opening if out in self.stems else self._pvs[out]
        moves = (self.stems[name].position - 50 for name in ("V1", "V2"))
        return 50 + sum(gain * move for gain, move in zip(gains, moves, strict=True))
