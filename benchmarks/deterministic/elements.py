"""Twins of what comes before a law: ratio, Smith predictor, PV filter, gap and feedforward.

Where the rules leave a choice, as whether a reload starts one afresh, a twin keeps each state that
is possible. The signal that the gateway shows must be that of one of them.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from benchmarks.deterministic.scheme import FEEDFORWARD_GAIN, FLOW, MODEL_GAIN, PLANT_LAG, Loop
from benchmarks.deterministic.tick import Tick, require

_TOLERANCE = 2e-5
_FOLLOWED_EXACTLY = 17
"""Periods of a gap. A predictor may cross a longer one in strides."""

Line = tuple[float, ...]
"""The samples in a dead time, the newest last."""


class Prediction(NamedTuple):
    line: Line
    """Of the model's output without its dead time."""
    doubts: Line
    """How far each sample may be out, as the output in effect was not always known."""


class Elements:
    def __init__(self, loop: Loop, period: float) -> None:
        self._loop, self._period = loop, period
        self._filters: list[float] = []
        self._lines: list[Line] = []
        self._predictions: list[Prediction] = []
        self._may_be_new, self._goal, self._doubt = True, math.nan, 0.0
        self._may_be_at_rest = True
        self._measured = self.feedforward = 0.0
        self.stops: set[int] = set()
        """The ways in which a change of the ratio has no effect."""

    def may_start_afresh(self) -> None:
        self._may_be_new = True

    def step(self, tick: Tick, periods: int, outputs: list[float], *, may_start: bool) -> None:
        """`outputs` are those that may have been in effect since the last step."""
        loop, shown = self._loop, tick.shown.get(self._loop.name, {})
        self._measured = tick.value(loop.pv)
        if loop.predicted_delay:
            self._measured += self._predict(
                shown["predicted_pv"] - self._measured, periods, outputs
            )
        if loop.pv_filter:
            self._filter(shown["filtered_pv"], periods, may_start=may_start)
        if loop.feedforward_delay:
            self._delay(shown["feedforward"], tick.value(FLOW), periods)
        self._may_be_new = False

    def error(self, setpoint: float, tick: Tick) -> float:
        if self._loop.is_ratio:
            wanted = min(max(setpoint, 0), 100) * (flow := tick.value(FLOW))
            self.stops = {-1, 1} if flow == 0 else {1} if wanted > 100 else set()
            setpoint = min(wanted, 100)
        error = setpoint - self._measured
        return math.copysign(max(abs(error) - self._loop.gap, 0), error)

    def _filter(self, shown: float, periods: int, *, may_start: bool) -> None:
        raw, states = self._measured, self._filters + [math.nan] * self._may_be_new
        if math.isnan(raw):
            self._filters = [x for x in states if x == x] + [math.nan] * (
                may_start or any(x != x for x in states)
            )
            return
        share = 1 - math.exp(-periods * self._period / self._loop.pv_filter)
        values = [raw if math.isnan(x) else x + share * (raw - x) for x in states]
        self._matching("filtered PV", shown, ((x, x) for x in values))
        self._filters, self._measured = [shown], shown

    def _delay(self, shown: float, flow: float, periods: int) -> None:
        delay, lines = self._loop.feedforward_delay / self._period, []
        for line in self._lines + [()] * self._may_be_new:
            if line:
                last, now = line[-1], line[-1] if math.isnan(flow) else flow
                skipped = (last + (now - last) * (n + 1) / periods for n in range(periods))
                lines.append((*line, *skipped)[-len(line) :])
            else:
                lines.append((flow,) * (int(delay) + 2) * (flow == flow))
        given = ((x, FEEDFORWARD_GAIN * _delayed(x, delay) if x else math.nan) for x in lines)
        self._lines, self.feedforward = self._matching("feedforward", shown, given), shown

    def _predict(self, shown: float, periods: int, outputs: list[float]) -> float:
        delay = self._loop.predicted_delay / self._period
        outputs = [MODEL_GAIN * x for x in outputs]
        if is_unknown := any(map(math.isnan, outputs)):  # it goes on with what it had
            outputs += self._goal - self._doubt, self._goal + self._doubt
        if outputs := [x for x in outputs if x == x]:
            self._goal = (max(outputs) + min(outputs)) / 2
            self._doubt = max(outputs) - self._goal
        states = []
        for line, doubts in self._predictions:
            rough = abs(self._goal - line[-1]) * (periods > _FOLLOWED_EXACTLY)
            lines = (line, self._goal), (doubts, self._doubt + rough)
            states.append(Prediction(*(self._lagged(*each, periods) for each in lines)))
        self._may_be_at_rest |= self._may_be_new
        if self._may_be_at_rest:
            self._may_be_at_rest = is_unknown
            states.append(Prediction(*((x,) * (int(delay) + 2) for x in (self._goal, self._doubt))))
        self._predictions = [x for x in states if x.line[-1] == x.line[-1]]
        if self._predictions:
            given = []
            for each in self._predictions:
                value = each.line[-1] - _delayed(each.line, delay)
                doubt = each.doubts[-1] + _delayed(each.doubts, delay)
                given.append((each, min(max(shown, value - doubt), value + doubt)))
            self._predictions = self._matching("prediction", shown, given)
        return shown

    def _lagged(self, line: Line, goal: float, periods: int) -> Line:
        decay = math.exp(-self._period / PLANT_LAG)
        samples = (goal + (line[-1] - goal) * decay ** (n + 1) for n in range(periods))
        return (*line, *samples)[-len(line) :]

    def _matching(self, what: str, shown: float, given: Iterable[tuple[object, float]]) -> list:
        pairs = [*dict(given).items()]
        if shown == shown:
            nearest = min((value for _, value in pairs), key=lambda x: abs(x - shown))
            wrong = f"the {what} of {self._loop.name} is {shown:.5f}, and its twin's {nearest:.5f}"
            require(abs(nearest - shown) < _TOLERANCE, 6, wrong)
            pairs = [each for each in pairs if abs(each[1] - shown) < _TOLERANCE]
        return [state for state, _ in pairs]


def _delayed(line: Line, delay: float) -> float:
    whole, part = divmod(round(delay, 9), 1)
    return (1 - part) * line[-1 - int(whole)] + part * line[-2 - int(whole)]
