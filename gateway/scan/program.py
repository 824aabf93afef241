"""What a scan runs. A reload puts another in its place."""

import numpy as np

from controllers.runtime.carry import Carry
from gateway.config import Config
from gateway.scan.plan import ScanPlan
from gateway.scan.report import Report
from gateway.scan.tag_io import Links, TagReader, TagWriter
from gateway.scan.totals import Totals


class Program:
    def __init__(self, plan: ScanPlan, config: Config, links: Links) -> None:
        self.plan, self.bank, self._config = plan, plan.bank, config
        self.links = [links[name] for name in plan.devices]
        self.reader = TagReader(self.bank.inputs, config.tags, links)
        limits = {name: (each.low, each.high) for name, each in self.bank.limits.items()}
        self.writer = None if plan.shadow else TagWriter(limits, config.tags, links)
        self.report = Report(plan)
        self.totals = Totals(self.bank)
        self.shelf_life = self.bank.period + max(config.devices[d].timeout for d in plan.devices)
        """Long enough for one device to time out without costing the others their writes."""

    def learn_from(self, old: "Program") -> None:
        """What it knew of the devices holds also for a loop that has changed, or changed scans."""
        now, before = self._config.tags, old._config.tags
        self.reader.take_over(old.reader)
        self.bank.answer_for_flags(old.bank, lambda name: now.get(name) == before[name])

    def take_over(self, old: "Program") -> None:
        """Chains that are defined alike go on untouched. The others start from the read-back."""
        chains = self.plan.chains
        untouched = [name for each in chains if each in old.plan.chains for name in chains[each]]
        self.bank.take_over(old.bank, untouched)
        self.learn_from(old)
        if self.links != old.links:
            self.bank.resync()
        before, now = old.bank.wiring.index, self.bank.wiring.index
        stay = [name for name in now if name in before]
        carry = Carry(*(np.array([at[n] for n in stay], dtype=np.intp) for at in (now, before)))
        self.report.take_over(old.report, carry)
        self.totals.take_over(old.totals, carry)
