"""A scan's reader and writer in virtual time. Numbers are rounded, scaled and checked as in `run`.

Plain Python: for the few tags of one plant, it is several times faster than arrays.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from controllers import Limits
from gateway.scan.tag_checks import ChangeFilter, FreezeWatch, Markers
from gateway.scan.tag_io import plausible
from gateway.workbench.scenario.loops import Loops
from sim_plants.dcs import Site, TagFault
from sim_plants.dcs.tags import as_float32


class Port:
    """One tag of the gateway, on the simulator's tag behind it."""

    def __init__(self, name: str, loops: Loops) -> None:
        self.tag, self.place = loops.config.tags[name], loops.places[name]
        self.timeout = loops.config.devices[self.tag.device].timeout
        self._least, self._most = plausible(self.tag)

    def read_raw(self) -> float:
        source = self.place.tag
        if source.fault >= TagFault.BAD:
            return math.nan
        return source.to_int16() if self.place.is_int16 else as_float32(source.value)

    def scaled(self, raw: float) -> float:
        value = raw * self.tag.gain + self.tag.offset
        return value if self._least < value < self._most else math.nan

    def write(self, site: Site, value: float) -> float:
        """What the plant took, or NaN."""
        target, raw = self.place.tag, (value - self.tag.offset) / self.tag.gain
        raw = round(raw) if self.place.is_int16 else as_float32(raw)
        decode = target.from_int16 if self.place.is_int16 else target.from_float32
        try:
            site.write([(target, decode(raw))])
        except ValueError:
            return math.nan
        return raw * self.tag.gain + self.tag.offset


class Reader:
    def __init__(self, names: Sequence[str], loops: Loops, site: Site) -> None:
        self._site, self._asked_for = site, len(names)
        beats = (beat for name in names if (beat := loops.config.tags[name].peer_heartbeat))
        names = list(dict.fromkeys([*names, *beats]))
        self.ports = [Port(name, loops) for name in names]
        tags = [port.tag for port in self.ports]
        self._has_checks = any(tag.no_value or tag.frozen_after for tag in tags)
        self._markers, self._freezes = Markers(tags), FreezeWatch(tags)
        self._vouched = [
            (slot, names.index(tag.peer_heartbeat))
            for slot, tag in enumerate(tags)
            if tag.peer_heartbeat
        ]

    def read(self, cut: Collection[Port]) -> list[float]:
        raw = [math.nan if port in cut else port.read_raw() for port in self.ports]
        if self._has_checks:
            seen = np.array(raw, dtype=float)
            for slot, _ in (
                *self._markers.find(seen),
                *self._freezes.find(seen, self._site.seconds),
            ):
                raw[slot] = math.nan
        values = list(map(Port.scaled, self.ports, raw))
        for slot, beat in self._vouched:
            if math.isnan(values[beat]):
                values[slot] = math.nan
        return values[: self._asked_for]


class Writer:
    def __init__(self, limits: Mapping[str, Limits], loops: Loops, site: Site) -> None:
        self._site, self.ports = site, [Port(name, loops) for name in limits]
        tags, ends = (
            [port.tag for port in self.ports],
            [(at.low, at.high) for at in limits.values()],
        )
        on_change = any(tag.deadband is not None for tag in tags)
        self._filter = ChangeFilter(tags, *np.array(ends, dtype=float).T) if on_change else None

    def write(self, values: list[float], cut: Collection[Port]) -> list[float]:
        """What each tag took, or NaN."""
        if self._filter is None:
            return self._send(values, cut)
        self._filter.taken[[port in cut for port in self.ports]] = np.nan
        held = self._filter.hold(np.array(values), now := self._site.seconds)
        sent = np.where(held, np.nan, values)
        self._filter.note(sent, taken := np.array(self._send(sent.tolist(), cut)), now)
        return list(np.where(held, self._filter.taken, taken))

    def _send(self, values: list[float], cut: Collection[Port]) -> list[float]:
        return [
            math.nan if math.isnan(value) or port in cut else port.write(self._site, value)
            for port, value in zip(self.ports, values, strict=True)
        ]
