"""Sorts the loops of a configuration into scans."""

import hashlib
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from controllers import Bank, Decoupler, Handshake, Loop, Output
from controllers.runtime.wiring import Wiring
from gateway.config import Config
from gateway.config.device_tables import Device
from gateway.config.line_load import line_warnings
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
        return f"{format_duration(self.bank.period)} {'+'.join(self.devices)}"


class _Chain(NamedTuple):
    """Loops that are tied together, with all that they are built from."""

    rows: list[str]
    loops: list[Loop]
    designs: list[Design]
    decouplers: list[Decoupler]
    tags: dict[str, Tag]
    places: dict[str, str]
    """Of their devices. How a device is spoken to is nothing that a law's state depends on."""


def plan_scans(config: Config, *, shadow: bool = False) -> list[ScanPlan]:
    """One scan for each period and set of devices, so no loop waits for a device it does not use.

    A cascade or a decoupler stays whole, in the scan of its shortest period.
    """
    config = _unheard(config) if shadow else config
    wiring = Wiring(config.loops, config.decouplers)
    groups: defaultdict[ScanKey, list[_Chain]] = defaultdict(list)
    for rows in wiring.chains():
        chain = _chain_of(rows, wiring, config)
        groups[min(row.period for row in rows), tuple(chain.places)].append(chain)
    order = {loop.name: number for number, loop in enumerate(config.loops)}
    plans = []
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        for (_, names), chains in groups.items():
            loops = sorted((x for each in chains for x in each.loops), key=lambda x: order[x.name])
            bank = Bank(loops, [x for each in chains for x in each.decouplers])
            tags = {name: tag for each in chains for name, tag in each.tags.items()}
            devices = {name: config.devices[name] for name in names}
            labels = [_label(row, bank.wiring, config) for row in bank.wiring.rows]
            rows_by_digest = {_digest(each): each.rows for each in chains}
            digest = _digest((rows_by_digest, devices, labels, shadow))
            plans.append(ScanPlan(bank, tags, devices, labels, rows_by_digest, digest, shadow))
    return plans


def plan_warnings(plans: Sequence[ScanPlan], config: Config) -> list[str]:
    traffic = [(plan.bank.period, plan.bank.inputs, plan.bank.outputs) for plan in plans]
    return line_warnings(config.devices, config.tags, traffic)


def _unheard(config: Config) -> Config:
    """A shadow's outputs reach nobody, so it waits for no grant and expects no echo."""

    def alone(out: Output) -> Output:
        return replace(out, handshake=Handshake(), echo_tolerance=inf)

    return replace(
        config,
        loops=[replace(loop, out=alone(loop.out)) for loop in config.loops],
        decouplers=[
            replace(each, outputs=[*map(alone, each.outputs)]) for each in config.decouplers
        ],
    )


def _chain_of(rows: Sequence[Loop], wiring: Wiring, config: Config) -> _Chain:
    names = {tag for row in rows for tag in (*wiring.signals(row), *wiring.written(row))}
    names |= {beat for name in names if (beat := config.tags[name].peer_heartbeat)}
    tags = {name: config.tags[name] for name in sorted(names)}
    rows = sorted(rows, key=lambda row: row.name)
    loops = [row for row in rows if not row.is_valve]
    mixers = {each.name: each for row in rows if (each := wiring.decoupler_of.get(row.name))}
    devices = sorted({tag.device for tag in tags.values()})
    return _Chain(
        [row.name for row in rows],
        loops,
        [config.designs[loop.name] for loop in loops],
        list(mixers.values()),
        tags,
        {name: config.devices[name].place for name in devices},
    )


def _digest(definition: object) -> bytes:
    return hashlib.sha256(repr(definition).encode()).digest()


def _label(row: Loop, wiring: Wiring, config: Config) -> RowLabel:
    inner = wiring.inner.get(row.name)
    driven = wiring.rows[wiring.index[inner]].pv if inner else row.out.to
    out_unit = config.tags[driven].unit if driven else ""
    if row.is_valve:
        return RowLabel(str(row.out.to), wiring.decoupler_of[row.name].name, "", out_unit)
    return RowLabel(row.name, None, config.tags[str(row.pv)].unit, out_unit)
