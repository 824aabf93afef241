"""Between a bank's values and the devices: batching, scaling and quality."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Awaitable, Mapping, Sequence
from typing import Any

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.runtime import LARGEST_VALUE
from gateway.config.tags import Tag
from gateway.links.connection import DownError
from gateway.links.link import Link, Outcome
from gateway.scan.tag_checks import ChangeFilter, FreezeWatch, Markers
from gateway.system.clock import now

Links = Mapping[str, Link[Any, Any]]

# A transmitter reads a few percent past its range; a broken wire or an overflow reads far past it.
_RANGE_MARGIN = 0.1


class _TagSet:
    def __init__(self, names: Sequence[str], tags: Mapping[str, Tag], links: Links) -> None:
        self.problems: dict[str, str] = {}
        """Why each tag failed in the last cycle."""
        self._names = names
        self._tags = [tags[name] for name in names]
        self._gain = np.array([tag.gain for tag in self._tags])
        self._offset = np.array([tag.offset for tag in self._tags])
        slots: defaultdict[str, list[int]] = defaultdict(list)
        for slot, tag in enumerate(self._tags):
            slots[tag.device].append(slot)
        self._slots = {device: np.array(group) for device, group in slots.items()}
        self._links = {device: links[device] for device in slots}

    def _points(self, device: str) -> list[object]:
        return [self._tags[slot].point for slot in self._slots[device].tolist()]

    async def _collect(self, requests: Mapping[str, Awaitable[Outcome]]) -> Floats:
        """Serve all devices at once, and return their raw answers."""
        if len(requests) == 1:
            outcomes = [await request for request in requests.values()]
        else:
            outcomes = await asyncio.gather(*requests.values())
        raw = np.full(len(self._names), np.nan)
        self.problems = {}
        for device, outcome in zip(requests, outcomes, strict=True):
            slots = self._slots[device]
            raw[slots] = outcome.values
            self.problems |= {self._names[slots[at]]: why for at, why in outcome.problems.items()}
        return raw

    def _scaled(self, raw: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            values: Floats = raw * self._gain + self._offset
        return values


class TagReader(_TagSet):
    def __init__(
        self, names: Sequence[str], tags: Mapping[str, Tag], links: Links, tries: int = 3
    ) -> None:
        self._asked_for, self._tries = len(names), tries
        beats = {beat for name in names if (beat := tags[name].peer_heartbeat)}
        super().__init__([*names, *sorted(beats.difference(names))], tags, links)
        self.began = self.longest = 0.0
        """When the last read's first request left, and the longest that a device took over it."""
        self._beats = {beat: self._slots[tags[beat].device].tolist() for beat in beats}
        self._readers = {name: links[name].reader(self._points(name)) for name in self._slots}
        self._least, self._most = np.array(list(map(plausible, self._tags))).reshape(-1, 2).T.copy()
        self._markers, self.freezes = Markers(self._tags), FreezeWatch(self._tags)

    async def read(self) -> Floats:
        """The values, NaN for each bad one. Every bad one has an entry in `problems`."""
        self.began, self.longest = math.inf, 0.0
        raw = await self._collect({name: self._read(name) for name in self._readers})
        values, names, problems = self._scaled(raw), self._names, self.problems
        for slot, why in (*self._markers.find(raw), *self.freezes.find(raw, self.began)):
            problems.setdefault(names[slot], why)
            values[slot] = np.nan
        if not (good := (values > self._least) & (values < self._most)).all():
            for slot in np.flatnonzero(~good).tolist():
                if names[slot] not in problems:
                    problems[names[slot]] = _implausible(values[slot], self._tags[slot])
            values[~good] = np.nan
        for beat, slots in self._beats.items():
            if beat in problems:
                why = f"the device's heartbeat {beat} is bad: {problems[beat]}"
                self.problems = dict.fromkeys((names[slot] for slot in slots), why) | self.problems
                values[slots] = np.nan
        return values[: self._asked_for]

    def overlook(self, seconds: float) -> None:
        """For so long nobody looked, so no value was seen to be frozen."""
        self.freezes.overlook(seconds)

    def discard(self, why: str) -> Floats:
        """Declare the last read worthless."""
        self.problems = dict.fromkeys(self._names, why) | self.problems
        return np.full(self._asked_for, np.nan)

    async def _read(self, device: str) -> Outcome:
        link = self._links[device]
        for tries_left in reversed(range(self._tries)):
            await link.redial()  # which does not make the values any older
            self.began = min(self.began, began := now())
            outcome = await self._readers[device].read()
            # A hang-up may cross a request. If it does so every time, the request is its cause.
            if not (link.redialling and str(DownError(device)) in outcome.problems.values()):
                break
            if not tries_left and self._tries > 1:
                link.stop_redialling()
        self.longest = max(self.longest, now() - began)
        return outcome


class TagWriter(_TagSet):
    def __init__(
        self, limits: Mapping[str, tuple[float, float]], tags: Mapping[str, Tag], links: Links
    ) -> None:
        super().__init__(list(limits), tags, links)
        ends = np.array(list(limits.values()), dtype=float).reshape(-1, 2).T
        low, high = np.sort(self._to_raw(ends), axis=0)
        self._writers = {
            name: links[name].writer(self._points(name), low[slots], high[slots])
            for name, slots in self._slots.items()
        }
        on_change = any(tag.deadband is not None for tag in self._tags)
        self._filter = ChangeFilter(self._tags, *ends) if on_change else None
        self._connections = dict.fromkeys(self._slots, 0)

    async def write(self, values: Floats, deadline: float, exact: Flags | bool = False) -> Floats:
        """Write all that are not NaN. Returns what the devices took, NaN for the rest.

        A value inside its tag's deadband is not sent, and counts as taken with the earlier value.
        Those that are `exact` have no deadband.
        """
        if self._filter is None:
            return await self._send(values, deadline)
        for name, link in self._links.items():
            if link.problem or link.redialling or link.connections != self._connections[name]:
                self._filter.taken[self._slots[name]] = np.nan  # it may have rebooted
                self._connections[name] = link.connections
        held = self._filter.hold(values, started := now(), exact)
        sent = np.where(held, np.nan, values)
        self._filter.note(sent, taken := await self._send(sent, deadline), started)
        return np.where(held, self._filter.taken, taken)

    @property
    def has_deadbands(self) -> bool:
        return self._filter is not None

    @property
    def has_only_met_hang_ups(self) -> bool:
        """Whether the last write failed only on devices that are being dialled again."""
        if not self.problems:
            return False
        excuses = {str(DownError(link.name)) for link in self._links.values() if not link.problem}
        return excuses.issuperset(self.problems.values())

    async def _send(self, values: Floats, deadline: float) -> Floats:
        raw, earlier = self._to_raw(values), self.problems
        taken = await self._collect(
            {
                name: self._writers[name].write(part, deadline)
                for name, slots in self._slots.items()
                if not np.isnan(part := raw[slots]).all()
            }
        )
        if earlier:  # a refusal stands until that tag is tried again
            untried = (self._names[slot] for slot in np.flatnonzero(np.isnan(values)).tolist())
            self.problems |= {name: earlier[name] for name in untried if name in earlier}
        return self._scaled(taken)

    def _to_raw(self, values: Floats) -> Floats:
        raw: Floats = (values - self._offset) / self._gain
        return raw


def plausible(tag: Tag) -> tuple[float, float]:
    if tag.range is None:
        return -LARGEST_VALUE, LARGEST_VALUE
    low, high = tag.range
    margin = _RANGE_MARGIN * (high - low)
    return max(low - margin, -LARGEST_VALUE), min(high + margin, LARGEST_VALUE)


def _implausible(value: float, tag: Tag) -> str:
    """Without the value itself, so that the problem stays the same from tick to tick."""
    if not np.isfinite(value):
        return "not a number"
    if tag.range is None:
        return "too large to be a measurement"
    low, high = tag.range
    return f"far {'below' if value < low else 'above'} its range, {low:g} to {high:g}"
