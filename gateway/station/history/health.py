"""Assesses the loops from their history, one after another, with a small share of a core."""

import asyncio
import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

from controllers import Loop, parse_model
from controllers.health.assess import LoopHealth, Stiction, assess_loop
from controllers.runtime import Graph
from gateway.config.load import Models
from gateway.station.history.samples import History, Record
from gateway.station.history.stalls import StallWatch
from gateway.station.state import Latest, span_of
from gateway.station.wiring import pulse_cycle

log = logging.getLogger(__name__)

UNDETERMINED = LoopHealth()
_CPU_SHARE = 0.05
_REST = 5.0
_MOST_SAMPLES = 3000
_CYCLES_SURELY_SEEN = 8


def assess(
    records: Iterable[Record], loop: Loop, dead_time: float | None, cycle: float = 0.0
) -> LoopHealth:
    """Of records from fine to coarse, the first that shows an oscillation, or else says most.

    A coarse record counts only for cycles too slow for the one before. Faster ones in it are
    aliases, or are over. One sample in each `cycle` of a pulse output leaves out its ripple.
    """
    found: list[LoopHealth] = []
    for whole in records:
        record = whole.once_in(max(loop.period, cycle)).only(slice(-_MOST_SAMPLES, None))
        pv, setpoint, out = record.values
        limits = span_of(loop.out.limits)
        health = assess_loop(
            record.time, pv, out, setpoint, modes=record.modes, limits=limits, dead_time=dead_time
        )
        if health.follows_setpoint:
            health = replace(health, oscillating=None, period=None, amplitude=None)
        if loop.gap:
            health = _with_gap(health, loop.gap)
        judged = [each.duration for each in found if each.oscillating is False]
        if not health.period:
            found.append(health)
        elif health.period * _CYCLES_SURELY_SEEN > max(judged, default=0):
            return health
    return min(found, key=lambda each: (each.harris is None, each.oscillating is None))


def _with_gap(health: LoopHealth, gap: float) -> LoopHealth:
    """Such a loop does not aim at the least variance, and lets the PV swing inside its gap."""
    if health.amplitude and health.amplitude <= gap:
        health = replace(health, oscillating=False, period=None, amplitude=None)
    return replace(health, harris=None)


class Assessor:
    def __init__(self, latest: Latest, history: History) -> None:
        self.stalls = StallWatch(latest)
        """A stall cannot wait for its loop's turn, so this is updated on every poll."""
        self._latest, self._history = latest, history
        self._results: dict[str, LoopHealth] = {}

    def of(self, loop: str) -> LoopHealth:
        return self._results.get(loop, UNDETERMINED)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_REST)
            for name in list(self._latest.loops):
                started = time.thread_time()
                self._assess(name)
                await asyncio.sleep((time.thread_time() - started) * (1 / _CPU_SHARE - 1))
            for name in self._results.keys() - self._latest.loops.keys():
                del self._results[name]

    def _assess(self, name: str) -> None:
        if not (loop := self._latest.loops.get(name)):
            return  # a reload has removed it
        graph = self._latest.config.graph
        loop = replace(loop, out=graph[name].out)  # with the limits that it has from a junction
        try:
            dead_time = _dead_time(self._latest.config.designs[name].model)
            health = assess(self._history.records(name), loop, dead_time, pulse_cycle(graph, name))
        except ValueError as error:  # one odd record must not take the station down
            log.warning("%s cannot be assessed: %s", name, error, extra={"subject": "health"})
            health = UNDETERMINED
        if receiver := _in_place_of_a_valve(graph, name):
            why = f"its output goes to {receiver}, not to a valve"
            health = replace(health, stiction=Stiction.UNDETERMINED, stiction_reason=why)
        self._results[name] = health


def _in_place_of_a_valve(graph: Graph, name: str) -> str | None:
    if junction := graph.junction_fed_by(name):
        return f"a {junction.kind}"
    if name in graph.fed:
        return "an inner loop"
    return "a pulsed bit" if graph[name].out.pulse else None


@lru_cache(maxsize=1024)
def _dead_time(model: Models | None) -> float | None:
    """The longest, if a schedule has several models."""
    texts = [model] if isinstance(model, str) else model or []
    return max((parse_model(text).dead_time for text in texts), default=None)
