"""A device in front of the plant. It misbehaves as told, and keeps a record for the oracle."""

import asyncio
import math
import struct
from collections import Counter
from typing import NamedTuple

from benchmarks.deterministic.plant import Plant
from benchmarks.deterministic.scheme import Habits, Scheme
from gateway.links.connection import LinkError
from gateway.links.numbers import DataType

_CLOSED = "the device closed the connection"
_FOREVER = 1e6
_IMPLAUSIBLE = 1000


class Sample(NamedTuple):
    value: float
    """NaN if it was refused."""
    time: float
    moved_by_others: bool

    @property
    def is_good(self) -> bool:
        return abs(self.value) < _IMPLAUSIBLE


class Device:
    def __init__(self, habits: Habits, scheme: Scheme, plant: Plant, world) -> None:
        self.habits = habits
        self.troubles: Counter[str] = Counter()
        self.delays: list[float] = []
        self.bad_values: dict[str, list[object]] = {tag: [] for tag in scheme.tags}
        self.samples: dict[str, Sample] = {}
        """The answers that have gone out since the oracle last took them."""
        self.served_bad: set[str] = set()
        self.troubled_at = self.slow_at = self.recovered_at = self.hung_up_at = -math.inf
        """The last moment of each. It has hung up only if a request was under way."""
        self.is_cut_off = False
        """Through its own fault, it has lost the gateway, which has not connected again."""
        self._tags, self._timeout = list(scheme.tags), scheme.timeout
        self._unreadable = {each.name: each.on_reading for each in scheme.valves}
        self._positioned = {each.name for each in scheme.valves if each.offset is not None}
        self._plant, self._world = plant, world
        self._connection, self._requests, self._busy, self._is_closing = None, 0, 0, False
        self._is_greeting, self._reads, self._ignored = False, 0, 0

    @property
    def in_trouble(self) -> bool:
        return bool(+self.troubles) or any(delay >= self._timeout for delay in self.delays)

    @property
    def is_reading(self) -> bool:
        return bool(self._reads or self.samples)

    def was_troubled(self, since: float) -> bool:
        return self.is_cut_off or max(self.troubled_at, self.recovered_at) >= since

    def note_condition(self) -> None:
        if self.in_trouble:
            self.troubled_at = max(self.troubled_at, self._world.seconds)
        if self.delays or self._ignored:
            self.slow_at = max(self.slow_at, self._world.seconds)

    def hang_up(self) -> None:
        if self._connection and not self._connection.problem:
            now, was_recent = self._world.seconds, self._world.seconds - self.hung_up_at
            if self._is_greeting or (self._busy and was_recent < 3 * self._timeout):
                self._lose_gateway(now)
            if self._busy:
                self.hung_up_at = now
            self._connection.fail(_CLOSED, hung_up=True)

    async def accept(self, connection) -> None:
        if self.troubles["cut"]:
            self._lose_gateway(self._world.seconds)
            raise LinkError("Connection refused")
        self._connection, self._is_greeting = connection, True
        try:
            await connection.exchange(self._reply, connection.timeout)
        finally:
            self._is_greeting = False
        if self.is_cut_off:
            self.is_cut_off, self.recovered_at = False, self._world.seconds

    def type_of(self, point) -> DataType:
        return DataType.FLOAT32

    async def read(self, points, outcome) -> None:
        tags = [self._tags[point.offset // 2] for point in points]
        samples = {tag: self._sample(tag) for tag in tags}
        self._world.on_request("in a read")
        is_for_commands = all(tag in self._positioned for tag in tags)
        if not is_for_commands:
            self.samples = {}
        self._reads += 1
        try:
            await self._reply(silent=any(self._unreadable.get(x) == "is silent" for x in tags))
        finally:
            self._reads -= 1
        self.samples |= samples
        if not is_for_commands:
            self.served_bad |= {tag for tag, each in samples.items() if not each.is_good}
        for at, tag in enumerate(tags):
            outcome.values[at] = samples[tag].value
            if math.isnan(samples[tag].value):
                outcome.fail([at], "refused")

    async def write(self, points, outcome) -> None:
        wanted = {at: value for at, value in enumerate(outcome.values.tolist()) if value == value}
        writes = {self._tags[points[at].offset // 2]: value for at, value in wanted.items()}
        applied = not any(self.troubles[each] for each in ("busy", "refusing writes", "silent"))
        self._world.on_write(writes, applied=applied)
        for tag, value in writes.items() if applied else ():
            self._plant.write(tag, value, self._world.seconds)
        self._world.on_request("in a write")
        await self._reply()
        if applied:
            self._world.oracle.confirmed()
        else:
            outcome.fail(wanted, "refused")

    def _sample(self, tag: str) -> Sample:
        value = self._plant.read(tag, now := self._world.seconds)
        if self.troubles["busy"] or self._unreadable.get(tag) == "refuses":
            value = math.nan
        elif bad := self.bad_values[tag]:
            value = math.nan if bad[-1] == "refused" else bad[-1]
        stem = self._plant.stems.get(tag.partition(".")[0])
        (rounded,) = struct.unpack("f", struct.pack("f", value))
        return Sample(rounded, now, bool(stem and stem.moved_by_others))

    async def _reply(self, *, silent: bool = False) -> None:
        self._requests += 1
        self._busy += 1
        self._ignored += silent
        number, delay = self._requests, max([self.habits.latency, *self.delays])
        if self.delays:
            self.slow_at = max(self.slow_at, self._world.seconds + delay)
        if silent:
            self.slow_at = self._world.seconds + self._timeout
        elif delay >= self._timeout or self.troubles["silent"]:
            self._lose_gateway(self._world.seconds + 1.1 * self._timeout)
        if self.habits.idle_limit and not (silent or self.troubles["silent"]):
            idle_at = self._world.seconds + delay + self.habits.idle_limit
            self._world.at(idle_at, lambda: number == self._requests and self._close_idle())
        try:
            await asyncio.sleep(_FOREVER if silent or self.troubles["silent"] else delay)
        finally:
            self._busy -= 1
            self._ignored -= silent
            if self._is_closing:
                self._is_closing = False
                self._connection.fail(_CLOSED, hung_up=True)

    def _close_idle(self) -> None:
        """A reply that a paused gateway has not read yet still comes before the hang-up."""
        self._is_closing = bool(self._busy) and not self._is_greeting  # a greeting has many steps
        if not self._is_closing:
            self._connection.fail(_CLOSED, hung_up=True)

    def _lose_gateway(self, at: float) -> None:
        self.is_cut_off, self.troubled_at = True, max(self.troubled_at, at)
