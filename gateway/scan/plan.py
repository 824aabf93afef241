"""Sorts the loops of a configuration into scans."""

import hashlib
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from controllers import Bank, Handshake, InvertedDecoupler, Loop, Output
from controllers.runtime import Graph, Junction, Outlet
from gateway.config import Config
from gateway.config.device_tables import Device
from gateway.config.line_load import line_warnings, takes_line_time
from gateway.config.load import Design
from gateway.config.tags import Tag
from gateway.ipc.snapshot import RowLabel
from gateway.system.notation import format_duration

ScanKey = tuple[float, tuple[str, ...]]


@dataclass(frozen=True)
class ScanPlan:
    """All that a scan knows of the file. So a scan whose `digest` is the same has not changed."""

    bank: Bank
    tags: dict[str, Tag]
    devices: dict[str, Device]
    labels: list[RowLabel]
    chains: dict[bytes, list[str]]
    """The rows that are tied together, by a digest of what they control and how."""
    digest: bytes
    """Of all the other fields."""
    shadow: bool

    @property
    def key(self) -> ScanKey:
        return self.bank.period, tuple(self.devices)

    @property
    def name(self) -> str:
        return _name_of(self.key)


class ScanGroup(NamedTuple):
    """The chains of one scan, before any bank is built for them."""

    key: ScanKey
    chains: list[list[Outlet]]

    @property
    def name(self) -> str:
        return _name_of(self.key)

    @property
    def outlets(self) -> list[Outlet]:
        return [outlet for chain in self.chains for outlet in chain]


class _Chain(NamedTuple):
    """Loops that are tied together, with all that they are built from."""

    rows: list[str]
    loops: list[Loop]
    designs: list[Design]
    junctions: list[Junction | InvertedDecoupler]
    tags: dict[str, Tag]
    places: dict[str, str]
    """Of their devices. How a device is spoken to is nothing that a law's state depends on."""


def group_scans(config: Config) -> list[ScanGroup]:
    """One scan for each period and set of devices, so no loop waits for a device it does not use.

    A chain of cascades and junctions stays whole, in the scan of its shortest period.
    """
    groups: defaultdict[ScanKey, list[list[Outlet]]] = defaultdict(list)
    for chain in config.graph.chains():
        devices = {config.tags[name].device for x in chain for name in (*x.reads, *x.writes)}
        groups[min(outlet.period for outlet in chain), tuple(sorted(devices))].append(chain)
    return [ScanGroup(*each) for each in groups.items()]


def plan_scans(config: Config, *, shadow: bool = False) -> list[ScanPlan]:
    config = _as_shadow(config) if shadow else config
    order = {loop.name: number for number, loop in enumerate(config.loops)}
    plans = []
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        for group in group_scans(config):
            chains = [_chain_of(each, config) for each in group.chains]
            loops = sorted((x for each in chains for x in each.loops), key=lambda x: order[x.name])
            bank = Bank(loops, junctions=[x for each in chains for x in each.junctions])
            tags = {name: tag for each in chains for name, tag in each.tags.items()}
            devices = {name: config.devices[name] for name in group.key[1]}
            labels = [_label(outlet, bank.graph, config) for outlet in bank.graph.outlets]
            rows_by_digest = {_digest(each): each.rows for each in chains}
            digest = _digest((rows_by_digest, devices, labels, shadow))
            plans.append(ScanPlan(bank, tags, devices, labels, rows_by_digest, digest, shadow))
    return plans


def plan_warnings(config: Config) -> list[str]:
    def traffic(outlets: Sequence[Outlet]) -> tuple[list[str], list[str]]:
        reads = dict.fromkeys(name for outlet in outlets for name in outlet.reads)
        return [*reads], [name for outlet in outlets for name in outlet.writes]

    if not any(map(takes_line_time, config.devices.values())):
        return []
    each_scan = [(group.key[0], *traffic(group.outlets)) for group in group_scans(config)]
    return line_warnings(config.devices, config.tags, each_scan)


def _name_of(key: ScanKey) -> str:
    return f"{format_duration(key[0])} {'+'.join(key[1])}"


def _as_shadow(config: Config) -> Config:
    """A shadow's outputs reach nobody, so it waits for no grant and expects no echo."""

    def alone(out: Output) -> Output:
        return replace(out, handshake=Handshake(), echo_tolerance=inf)

    loops = [replace(loop, out=alone(loop.out)) for loop in config.loops]
    given = *config.decouplers, *config.junctions
    junctions = [
        x.with_outs([*map(alone, x.outs())]) if isinstance(x, Junction) else x for x in given
    ]
    return replace(config, loops=loops, graph=Graph(loops, junctions))


def _chain_of(outlets: Sequence[Outlet], config: Config) -> _Chain:
    names = {tag for outlet in outlets for tag in (*outlet.reads, *outlet.writes)}
    names |= {beat for name in names if (beat := config.tags[name].peer_heartbeat)}
    tags = {name: config.tags[name] for name in sorted(names)}
    outlets = sorted(outlets, key=lambda outlet: outlet.name)
    loops = [outlet.loop for outlet in outlets if outlet.loop]
    junctions = (outlet.source for outlet in outlets if outlet.number == 0)
    inverted = {x.decoupler.name: x.decoupler for x in outlets if x.decoupler}
    devices = sorted({tag.device for tag in tags.values()})
    return _Chain(
        [outlet.name for outlet in outlets],
        loops,
        [config.designs[loop.name] for loop in loops],
        [
            *(x for x in junctions if isinstance(x, Junction) and not x.is_implied),
            *inverted.values(),
        ],
        tags,
        {name: config.devices[name].place for name in devices},
    )


def _digest(definition: object) -> bytes:
    return hashlib.sha256(repr(definition).encode()).digest()


def _label(outlet: Outlet, graph: Graph, config: Config) -> RowLabel:
    source, out_unit = outlet.source, _out_unit(outlet, graph, config)
    if isinstance(source, Junction):
        # An output with a curve has handed its destination on to that curve.
        to = outlet.out.to or graph[graph.downstream(outlet.name)[0]].out.to
        return RowLabel(str(to), source.name, "", out_unit, source.kind, outlet.name)
    pv_unit = config.tags[str(source.pv)].unit
    return RowLabel(outlet.name, None, pv_unit, out_unit, outlet=outlet.name)


def _out_unit(outlet: Outlet, graph: Graph, config: Config) -> str:
    if outlet.on_device:
        return "%" if outlet.out.pulse else config.tags[str(outlet.out.to)].unit
    fed = graph.fed[outlet.name].source
    if isinstance(fed, Loop):
        return "" if fed.ratio else config.tags[str(fed.pv)].unit
    after = graph[graph.downstream(outlet.name)[0]]
    return _out_unit(after, graph, config) if fed.keeps_unit else ""
