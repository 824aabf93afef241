"""Sorts the loops of a configuration into scans."""

from collections import defaultdict
from dataclasses import dataclass

from controllers import Bank
from controllers.runtime.wiring import Wiring
from gateway.config import Config
from gateway.notation import format_duration


@dataclass(frozen=True)
class ScanPlan:
    bank: Bank
    devices: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"{format_duration(self.bank.period)} {'+'.join(self.devices)}"


def plan_scans(config: Config) -> list[ScanPlan]:
    """One scan for each period and set of devices, so no loop waits for a device it does not use.

    A cascade or a decoupler stays whole, in the scan of its shortest period.
    """
    wiring = Wiring(config.loops, config.decouplers)
    groups: defaultdict[tuple[float, tuple[str, ...]], set[str]] = defaultdict(set)
    for chain in wiring.chains():
        tags = [tag for row in chain for tag in (*wiring.signals(row), *wiring.written(row))]
        devices = tuple(sorted({config.tags[tag].device for tag in tags}))
        groups[min(row.period for row in chain), devices].update(row.name for row in chain)
    return [
        ScanPlan(
            Bank(
                [loop for loop in config.loops if loop.name in names],
                [each for each in config.decouplers if each.loops[0] in names],
            ),
            devices,
        )
        for (_, devices), names in groups.items()
    ]
