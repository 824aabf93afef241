"""One scan: read, compute and write, once a tick."""

import asyncio
import logging
import math
import time
from contextlib import closing

from gateway.config import Config
from gateway.notation import format_duration
from gateway.scan.plan import ScanPlan
from gateway.scan.report import Report
from gateway.scan.tag_io import Links, TagReader, TagWriter
from gateway.scan.timer import Ticker, best_clock
from gateway.snapshot import ScanSnapshot

log = logging.getLogger(__name__)

_OVERRUN_LOG_INTERVAL = 60.0


class Scan:
    def __init__(self, plan: ScanPlan, config: Config, links: Links) -> None:
        self.name, self.bank = plan.name, plan.bank
        self.cycles = self.overruns = 0
        self._links = [links[name] for name in plan.devices]
        self._reader = TagReader(self.bank.inputs, config.tags, links)
        limits = {name: (each.low, each.high) for name, each in self.bank.limits.items()}
        self._writer = TagWriter(limits, config.tags, links)
        self._report = Report(self.bank, config)
        # Long enough for one device to time out without costing the others their writes.
        self._shelf_life = self.bank.period + max(config.devices[d].timeout for d in plan.devices)
        self._last_cycle = self._last_overrun_logged = -math.inf
        self._overruns_logged = self._connections = 0
        self._writing = asyncio.Lock()

    async def run(self) -> None:
        # A device that is merely still connecting must not send an output to `on_fault`.
        for link in self._links:
            await link.tried.wait()
        with closing(best_clock()) as clock:
            ticker = Ticker(self.bank.period, clock)
            while True:
                tick = await ticker.wait()
                self._count_overruns(ticker.skipped)
                await self.cycle(tick)

    async def stop_writing(self) -> None:
        """Let a write in progress finish, so that valves that move together do, and start none."""
        await self._writing.acquire()

    async def cycle(self, tick: int) -> None:
        started = time.monotonic()
        deadline = started + self._shelf_life
        values = await self._reader.read()
        # After a pause or a reconnect, even one between two ticks, the actuators may be anywhere.
        connections = sum(link.connections for link in self._links)
        paused = started - self._last_cycle > self.bank.period + self._shelf_life
        if paused or connections != self._connections:
            self.bank.resync()
        self._last_cycle, self._connections = started, connections
        if time.monotonic() > deadline:
            limit = format_duration(self._shelf_life)
            values = self._reader.discard(f"reading took over {limit}, the period plus the timeout")
        refused = self._writer.problems  # the bank learns of a write's fate one step later
        async with self._writing:
            writes = self.bank.step(values, tick)
            self.bank.confirm(await self._writer.write(writes, deadline))
        self.cycles += 1
        self._report.update(self._reader.problems, refused)

    def snapshot(self) -> ScanSnapshot:
        return self._report.snapshot(self.name, self.cycles, self.overruns)

    def _count_overruns(self, total: int) -> None:
        self.overruns = total
        unsaid = total - self._overruns_logged
        if unsaid and time.monotonic() - self._last_overrun_logged > _OVERRUN_LOG_INTERVAL:
            log.warning("scan %s skipped %d tick%s", self.name, unsaid, "s" * (unsaid > 1))
            self._overruns_logged, self._last_overrun_logged = total, time.monotonic()
