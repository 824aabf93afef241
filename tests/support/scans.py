"""Scans over real sockets, stepped tick by tick."""

from gateway.ipc.snapshot import MODES
from gateway.scan.cycle import Scan
from gateway.scan.devices import LinkPool
from gateway.scan.plan import plan_scans
from gateway.scan.program import Program


class Scans:
    def __init__(self, config, shadow=False):
        self.pool = LinkPool()
        self.links = self.pool.prepare(config.devices)
        plans = plan_scans(config, shadow=shadow)
        self.scans = [Scan(Program(plan, self.links)) for plan in plans]
        self.pool.commit(self.links)

    async def tick(self, times=1):
        for _ in range(times):
            for scan in self.scans:
                await scan.cycle(scan.cycles)

    async def complete(self, cycles=1):
        """As `tick`, but one that a stall of this process has put aside does not count."""
        goals = [scan.cycles + cycles for scan in self.scans]
        for scan, goal in zip(self.scans, goals, strict=True):
            while scan.cycles < goal:
                await scan.cycle(scan.cycles)

    def mode(self, name="L"):
        return mode_in(self.scans, name)


def mode_in(scans, name):
    for scan in scans:
        if (row := scan.program.bank.graph.index.get(name)) is not None:
            snapshot = scan.snapshot()
            return MODES[snapshot.mode[row]], snapshot.reasons.get(row)
    raise KeyError(name)
