"""Measures when the machine held up the devices or the gateway, which is no fault of either."""

import asyncio
import time
from bisect import bisect
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from benchmarks.faults.trace import PERIOD, Span, overlap

_INTERVAL = 0.02
_SHORTEST = 0.01


class Stalls:
    def __init__(self, *spans: Span) -> None:
        self.spans = list(spans)

    def within(self, start: float, end: float) -> float:
        return overlap(self._touching(start, end), start, end)

    def longest_within(self, start: float, end: float) -> float:
        return max((span.end - span.start for span in self._touching(start, end)), default=0)

    def cost_a_tick(self, start: float, end: float) -> bool:
        return self.within(start - PERIOD, end) > PERIOD / 2

    def longest(self, cause: str) -> float:
        return max((span.end - span.start for span in self.spans if span.cause == cause), default=0)

    async def watch(self, gateway_pid: int) -> None:
        waited = _waited_for_cpu(gateway_pid)
        while True:
            due = time.monotonic() + _INTERVAL
            await asyncio.sleep(_INTERVAL)
            now, before, waited = time.monotonic(), waited, _waited_for_cpu(gateway_pid)
            seconds, cause = max((now - due, "devices"), (waited - before, "gateway"))
            if seconds > _SHORTEST:
                self.spans.append(Span(now - seconds, now, cause))

    def _touching(self, start: float, end: float) -> Iterator[Span]:
        first = bisect(self.spans, start, key=lambda span: span.end)
        later = (self.spans[at] for at in range(first, len(self.spans)))
        return takewhile(lambda span: span.start < end, later)


def _waited_for_cpu(pid: int) -> float:
    """The kernel's count, so a gateway that blocks itself does not pass for a stalled one."""
    with suppress(OSError):
        return int(Path(f"/proc/{pid}/schedstat").read_text().split()[1]) / 1e9
    return 0.0
