"""What a device saw of one loop, cycle by cycle. Times are on the monotonic clock."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

PERIOD = 0.1
ROUNDING = 0.005
"""More than a float32, or a count of the int16 output, takes from a value."""


class Span(NamedTuple):
    start: float
    end: float
    cause: str = ""


def overlap(spans: Iterable[Span], start: float, end: float) -> float:
    return sum(max(min(span.end, end) - max(span.start, start), 0) for span in spans)


@dataclass(slots=True)
class Cycle:
    """From one read of the PV to the next."""

    time: float
    pv: float
    """As it was served. NaN for a bad one."""
    actuator_moved: bool = False
    """It was not where the last write had put it."""
    out: float = math.nan
    """NaN if nothing was written."""
    beat: bool = False
    write_after: float = math.nan
    """Seconds from the read to the write."""


class Trace:
    def __init__(self) -> None:
        self.cycles: list[Cycle] = []
        self._last_out = math.nan

    def read(self, time: float, pv: float, position: float) -> None:
        self.cycles.append(Cycle(time, pv, abs(position - self._last_out) > ROUNDING))

    def write(self, time: float, out: float) -> None:
        if not self.cycles or not math.isnan(self.cycles[-1].out):  # its read was refused
            self.cycles.append(Cycle(time, math.nan))
        cycle, self._last_out = self.cycles[-1], out
        cycle.out, cycle.write_after = out, time - cycle.time

    def beat(self) -> None:
        if self.cycles:
            self.cycles[-1].beat = True
