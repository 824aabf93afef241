"""Assesses the loops from their history, one after another, with a small share of a core."""

import asyncio
import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

from controllers import Loop, parse_model
from controllers.health.assess import LoopHealth, Stiction, assess_loop
from gateway.config.load import Models
from gateway.station.history.samples import History, Record
from gateway.station.history.stalls import StallWatch
from gateway.station.state import Latest, span_of

log = logging.getLogger(__name__)

UNDETERMINED = LoopHealth()
_CPU_SHARE = 0.05
_REST = 5.0
_MOST_SAMPLES = 3000
_CYCLES_SURELY_SEEN = 8
_NO_VALVE = "its output goes to an inner loop or a decoupler, not to a valve"


def assess(records: Iterable[Record], loop: Loop, dead_time: float | None) -> LoopHealth:
    """Of records from fine to coarse, the first that shows an oscillation, or else says most.

    A coarse record counts only for cycles too slow for the one before. Faster ones in it are
    aliases, or are over.
    """
    found: list[LoopHealth] = []
    for whole in records:
        record = whole.once_in(loop.period).only(slice(-_MOST_SAMPLES, None))
        pv, setpoint, out = record.values
        limits = span_of(loop.out.limits)
        health = assess_loop(
            record.time, pv, out, setpoint, modes=record.modes, limits=limits, dead_time=dead_time
        )
        if health.follows_setpoint:
            health = replace(health, oscillating=None, period=None, amplitude=None)
        judged = [each.duration for each in found if each.oscillating is False]
        if not health.period:
            found.append(health)
        elif health.period * _CYCLES_SURELY_SEEN > max(judged, default=0):
            return health
    return min(found, key=lambda each: (each.harris is None, each.oscillating is None))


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
        try:
            dead_time = _dead_time(self._latest.config.designs[name].model)
            health = assess(self._history.records(name), loop, dead_time)
        except ValueError as error:  # one odd record must not take the station down
            log.warning("%s cannot be assessed: %s", name, error, extra={"subject": "health"})
            health = UNDETERMINED
        if loop.out.to is None or loop.out.to in self._latest.loops:
            health = replace(health, stiction=Stiction.UNDETERMINED, stiction_reason=_NO_VALVE)
        self._results[name] = health


@lru_cache(maxsize=1024)
def _dead_time(model: Models | None) -> float | None:
    """The longest, if a schedule has several models."""
    texts = [model] if isinstance(model, str) else model or []
    return max((parse_model(text).dead_time for text in texts), default=None)
