"""Sorts the loops of a configuration into scans."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

from controllers import Bank, Handshake, Loop, Output
from controllers.runtime.wiring import Wiring
from gateway.config import Config
from gateway.config.line_load import line_warnings
from gateway.notation import format_duration
from gateway.snapshot import RowLabel

ScanKey = tuple[float, tuple[str, ...]]


@dataclass(frozen=True)
class ScanPlan:
    bank: Bank
    devices: tuple[str, ...]
    labels: list[RowLabel]
    chains: dict[bytes, list[str]]
    """The rows that are tied together, by a digest of all that the file says about them."""
    shadow: bool

    @property
    def key(self) -> ScanKey:
        return self.bank.period, self.devices

    @property
    def name(self) -> str:
        return f"{format_duration(self.bank.period)} {'+'.join(self.devices)}"


def plan_scans(config: Config, *, shadow: bool = False) -> list[ScanPlan]:
    """One scan for each period and set of devices, so no loop waits for a device it does not use.

    A cascade or a decoupler stays whole, in the scan of its shortest period.
    """
    config = _unheard(config) if shadow else config
    wiring = Wiring(config.loops, config.decouplers)
    groups: defaultdict[ScanKey, dict[bytes, list[str]]] = defaultdict(dict)
    for chain in wiring.chains():
        tags = {tag for row in chain for tag in (*wiring.signals(row), *wiring.written(row))}
        devices = tuple(sorted({config.tags[tag].device for tag in tags}))
        names = [row.name for row in chain]
        mixers = {each.name for name in names if (each := wiring.decoupler_of.get(name))}
        digest = _digest(config, loops=names, tags=[*tags], devices=devices, decouplers=[*mixers])
        groups[min(row.period for row in chain), devices][digest] = names
    place = {loop.name: number for number, loop in enumerate(config.loops)}
    plans = []
    for (_, devices), chains in groups.items():
        rows = {name for chain in chains.values() for name in chain}
        bank = Bank(
            [config.loops[at] for at in sorted(place[name] for name in rows if name in place)],
            [each for each in config.decouplers if each.loops[0] in rows],
        )
        labels = [_label(row, bank.wiring, config) for row in bank.wiring.rows]
        plans.append(ScanPlan(bank, devices, labels, chains, shadow))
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


def _digest(config: Config, **sections: Sequence[str]) -> bytes:
    keys = sorted((section, name) for section, names in sections.items() for name in names)
    return hashlib.sha256(repr([(key, config.source.get(key)) for key in keys]).encode()).digest()


def _label(row: Loop, wiring: Wiring, config: Config) -> RowLabel:
    inner = wiring.inner.get(row.name)
    driven = wiring.rows[wiring.index[inner]].pv if inner else row.out.to
    out_unit = config.tags[driven].unit if driven else ""
    if row.is_valve:
        return RowLabel(str(row.out.to), wiring.decoupler_of[row.name].name, "", out_unit)
    return RowLabel(row.name, None, config.tags[str(row.pv)].unit, out_unit)
