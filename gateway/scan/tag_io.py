"""Between a bank's values and the devices: batching, scaling and quality."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Mapping, Sequence
from typing import Any

import numpy as np

from controllers.arrays import Floats
from controllers.runtime.loop import LARGEST_VALUE
from gateway.config.tags import Tag
from gateway.links.link import Link, Outcome

Links = Mapping[str, Link[Any, Any]]

# A transmitter reads a few percent past its range; a broken wire or an overflow reads far past it.
_RANGE_MARGIN = 0.1


class _TagSet:
    def __init__(self, names: Sequence[str], tags: Mapping[str, Tag]) -> None:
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

    def _points(self, device: str) -> list[object]:
        return [self._tags[slot].point for slot in self._slots[device]]

    async def _collect(self, requests: Mapping[str, Awaitable[Outcome]]) -> Floats:
        """Serve all devices at once, and return their answers in engineering units."""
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
        with np.errstate(over="ignore", invalid="ignore"):
            values: Floats = raw * self._gain + self._offset
        return values


class TagReader(_TagSet):
    def __init__(self, names: Sequence[str], tags: Mapping[str, Tag], links: Links) -> None:
        super().__init__(names, tags)
        self._readers = {name: links[name].reader(self._points(name)) for name in self._slots}
        self._least, self._most = np.array([plausible(tag) for tag in self._tags]).T

    async def read(self) -> Floats:
        """The values, NaN for each bad one. Every bad one has an entry in `problems`."""
        values = await self._collect({name: each.read() for name, each in self._readers.items()})
        for slot in np.flatnonzero(~((values > self._least) & (values < self._most))).tolist():
            self.problems.setdefault(
                self._names[slot], _implausible(values[slot], self._tags[slot])
            )
            values[slot] = np.nan
        return values

    def discard(self, why: str) -> Floats:
        """Declare the last read worthless."""
        self.problems = dict.fromkeys(self._names, why) | self.problems
        return np.full(len(self._names), np.nan)


class TagWriter(_TagSet):
    def __init__(
        self, limits: Mapping[str, tuple[float, float]], tags: Mapping[str, Tag], links: Links
    ) -> None:
        super().__init__(list(limits), tags)
        low, high = np.sort(self._to_raw(np.array(list(limits.values())).T), axis=0)
        self._writers = {
            name: links[name].writer(self._points(name), low[slots], high[slots])
            for name, slots in self._slots.items()
        }

    async def write(self, values: Floats, deadline: float) -> Floats:
        """Write all that are not NaN. Returns what the devices took, NaN for the rest."""
        raw, earlier = self._to_raw(values), self.problems
        taken = await self._collect(
            {
                name: self._writers[name].write(raw[slots], deadline)
                for name, slots in self._slots.items()
                if not np.isnan(raw[slots]).all()
            }
        )
        if earlier:  # a refusal stands until that tag is tried again
            untried = (self._names[slot] for slot in np.flatnonzero(np.isnan(values)).tolist())
            self.problems |= {name: earlier[name] for name in untried if name in earlier}
        return taken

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
