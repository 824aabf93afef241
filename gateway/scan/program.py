"""What a scan runs. A reload puts another in its place."""

from collections.abc import Collection

import numpy as np

from controllers.arrays import Floats
from controllers.runtime import RowMap
from gateway.scan.commands import CommandReader
from gateway.scan.plan import ScanPlan
from gateway.scan.report import Report
from gateway.scan.tag_io import Links, TagReader, TagWriter
from gateway.scan.totals import Totals


class Program:
    """It is built from its plan and its links alone, which is how a reload knows what to keep."""

    def __init__(self, plan: ScanPlan, links: Links) -> None:
        self.plan, self.bank = plan, plan.bank
        self.links = [links[name] for name in plan.devices]
        self.reader = TagReader(self.bank.inputs, plan.tags, links)
        self.commands = CommandReader(self.bank.positioned, plan.tags, links)
        limits = {name: (each.low, each.high) for name, each in self.bank.limits.items()}
        self.writer = None if plan.shadow else TagWriter(limits, plan.tags, links)
        self.outputs_by_place = {_place_of(name, plan): name for name in self.bank.outputs}
        place_of = {name: place for place, name in self.outputs_by_place.items()}
        self._outputs = [
            (x.name, tag, place_of[tag]) for x in self.bank.graph.outlets for tag in x.writes
        ]
        loops = (outlet.loop for outlet in self.bank.graph.outlets if outlet.loop)
        self._pv_places = {loop.name: _place_of(loop.pv, plan) for loop in loops if loop.pv}
        """Found now, as the swap holds up the scans."""
        self.report = Report(plan)
        self.totals = Totals(self.bank)
        self.time_limit = self.bank.period + max(each.timeout for each in plan.devices.values())
        """The longest that a cycle's reads may take, and the longest that its writes may wait."""

    def take_over_outputs(self, old: "Program", untouched: Collection[str] = ()) -> None:
        """What it knew of the devices holds also for a loop that has changed, or changed scans."""
        watch, earlier = self.reader.freezes, old.reader.freezes  # what was frozen stays so
        RowMap.by_key(watch.signals, earlier.signals).copy_state(watch, earlier)
        before, old_pvs = old.outputs_by_place, old._pv_places
        outputs = {
            tag: before[place]
            for name, tag, place in self._outputs
            if name not in untouched and place in before
        }
        same_pv = [
            x for x, pv in self._pv_places.items() if x not in untouched and pv == old_pvs.get(x)
        ]
        self.bank.take_over_outputs(old.bank, outputs, same_pv)

    def take_over(self, old: "Program") -> None:
        """Chains that are defined alike go on untouched. The others restart without a step."""
        chains = self.plan.chains
        untouched = [name for each in chains if each in old.plan.chains for name in chains[each]]
        self.bank.take_over(old.bank, untouched)
        self.take_over_outputs(old, set(untouched))
        if self.links != old.links:
            self.bank.resync()
        rows = RowMap.by_key([*self.bank.graph.index], [*old.bank.graph.index])
        rows.copy_state(self.report, old.report)
        rows.copy_state(self.totals, old.totals)

    def rearranged(self, values: Floats, old: "Program") -> Floats:
        """From a value for each output of `old`, one for each of this program's."""
        by_place = dict(zip(old.outputs_by_place, values.tolist(), strict=True))
        return np.array([by_place.get(place, np.nan) for place in self.outputs_by_place])


def _place_of(name: str, plan: ScanPlan) -> str:
    """What a value of this tag means, whatever the tag and its device are called."""
    tag = plan.tags[name]
    return f"{plan.devices[tag.device].place} {tag.point!r} {tag.gain} {tag.offset}"
