"""One scan: read, compute and write, once a tick."""

import asyncio
import logging
import math
import time
from contextlib import closing

import numpy as np

from gateway.histogram import Histogram
from gateway.notation import format_duration
from gateway.pacing import Pace
from gateway.processes import running, wait_at_most
from gateway.scan.permit import Permit
from gateway.scan.program import Program
from gateway.scan.timer import Ticker, best_clock
from gateway.snapshot import ScanSnapshot

log = logging.getLogger(__name__)

_OVERRUN_LOG_INTERVAL = 60.0
_CHAINS_AT_A_TIME = 50
_LOOK_AGAIN = 0.1
_STUCK_AFTER = 60.0
"""Seconds past a tick's shelf life. No sum of timeouts explains that."""


class Scan:
    """`replace` may be called whenever this waits, so each wait is followed by a look at it."""

    def __init__(self, program: Program, permit: Permit | None = None) -> None:
        self.name, self.program = program.plan.name, program
        self._permit = permit or Permit()
        self._permitted_since = self._permit.since
        self.cycles = self.overruns = 0
        self._lateness, self._cycle_time = Histogram(), Histogram()
        self._last_read = self._last_overrun_logged = -math.inf
        self._last_alive = math.inf
        self._last_tick = -1
        self._overruns_logged = self._connections = 0
        self._forerunners: set[Scan] = set()
        self._cycling, self._writing = asyncio.Lock(), asyncio.Lock()
        self._news, self._retired = asyncio.Event(), asyncio.Event()

    def replace(self, program: Program) -> None:
        program.take_over(self.program)
        self.program = program

    def follow(self, forerunner: "Scan") -> None:
        """It has had some of the outputs, so their read-back must wait for its last write."""
        self._forerunners.add(forerunner)

    def retire(self) -> None:
        """Start no more writes, and let `run` return."""
        self._retired.set()

    async def run(self) -> None:
        async with running(self._keep_cycling(), self._keep_reporting()):
            await self._retired.wait()
            # A request that is cut off would cost the other scans their connection.
            await self._cycling.acquire()

    async def stop_writing(self) -> None:
        """Let a write in progress finish, so that valves that move together do, and start none."""
        await self._writing.acquire()

    async def finish_writing(self) -> None:
        async with self._writing:
            pass

    async def finish_cycle(self) -> None:
        async with self._cycling:
            pass

    async def say_farewell(self) -> None:
        """After `stop_writing`: lower the ready flags, so the DCS need not wait for a timeout."""
        program = self.program
        if program.writer:
            deadline = min(time.monotonic() + program.shelf_life, self._permit.until)
            await program.writer.write(program.bank.farewell(), deadline)

    async def cycle(self, tick: int) -> None:
        started = time.monotonic()
        while True:
            await self._ready_to_read()
            program = self.program
            reading = time.monotonic()
            deadline = reading + program.shelf_life
            self._heed_permit(program, reading)
            in_time = await self._observe(program, deadline)
            async with self._writing:
                if self._retired.is_set():
                    return
                if program is not self.program:
                    continue
                if not in_time:
                    self._count_overruns(1)
                    return
                self._heed_permit(program, reading)
                writes = program.bank.compute(tick)
                refused = program.writer.problems if program.writer else {}
                program.report.note(program.reader.problems, refused)
                if program.writer:
                    deadline = min(deadline, self._permit.until)
                    program.bank.confirm(await program.writer.write(writes, deadline))
            break
        program.totals.add(tick - self._last_tick)
        self.cycles, self._last_tick = self.cycles + 1, tick
        self._cycle_time.observe(time.monotonic() - started)
        if program.report.behind:
            program.report.catch_up()
            self._news.set()

    def snapshot(self) -> ScanSnapshot:
        program = self.program
        rows, report = program.bank.rows, program.report
        silence = time.monotonic() - self._last_alive
        return ScanSnapshot(
            name=self.name,
            period=program.bank.period,
            cycles=self.cycles,
            overruns=self.overruns,
            stuck=silence > program.bank.period + 2 * program.shelf_life + _STUCK_AFTER,
            lateness=self._lateness.copy(),
            cycle_time=self._cycle_time.copy(),
            target=report.target.tobytes(),
            mode=report.mode.tobytes(),
            reasons=report.reasons.copy(),
            bad_tags=report.bad_tags,
            pv=rows.pv.copy(),
            setpoint=np.where(rows.running & rows.ran, rows.working_setpoint, rows.setpoint),
            target_setpoint=rows.setpoint.copy(),
            output=rows.output.copy(),
            limited=rows.running & (rows.at_high | rows.at_low | rows.no_rise | rows.no_fall),
            parts=program.bank.parts(),
            error_total=program.totals.error.copy(),
            travel_total=program.totals.travel.copy(),
        )

    async def _keep_cycling(self) -> None:
        await self._ready_to_read()
        with closing(best_clock()) as clock:
            ticker = Ticker(self.program.bank.period, clock)
            while True:
                self._last_alive, skipped = time.monotonic(), ticker.skipped
                tick = await ticker.wait()
                self._lateness.observe(ticker.lateness)
                self._count_overruns(ticker.skipped - skipped)
                async with self._cycling:
                    await self.cycle(tick)

    async def _ready_to_read(self) -> None:
        while not self._retired.is_set():
            if self._forerunners:
                await self._forerunners.pop().finish_writing()
            # A device that is merely still connecting must not send an output to `on_fault`.
            elif untried := [link for link in self.program.links if not link.tried.is_set()]:
                await wait_at_most(untried[0].tried, _LOOK_AGAIN)  # a reload may drop it unstarted
            else:
                return

    def _heed_permit(self, program: Program, reading: float) -> None:
        """A read-back counts only if no other gateway can have written since it was asked for."""
        permitted = self._permit.covers(reading, time.monotonic())
        if not permitted or self._permit.since != self._permitted_since:
            program.bank.stand_by(True)
            if program.writer:
                program.writer.problems = {}
        if permitted:
            if self._permit.since != self._permitted_since:  # perhaps between two ticks
                program.bank.resync()
            self._permitted_since = self._permit.since
            program.bank.stand_by(False)

    async def _observe(self, program: Program, deadline: float) -> bool:
        """Read, and settle the modes. Returns false if settling has used up the tick."""
        bank, started = program.bank, deadline - program.shelf_life
        values = await program.reader.read()
        if program is not self.program:
            return False
        # After a pause or a reconnect, even one between two ticks, the actuators may be anywhere.
        connections = sum(link.connections for link in program.links)
        paused = started - self._last_read > bank.period + program.shelf_life
        if paused or connections != self._connections:
            bank.resync()
        self._last_read, self._connections = started, connections
        if time.monotonic() > deadline:
            limit = format_duration(program.shelf_life)
            why = f"reading took over {limit}, the period plus the timeout"
            values = program.reader.discard(why)
        bank.observe(values)
        if bank.decide(_CHAINS_AT_A_TIME):
            return True
        program.report.paused, pace = True, Pace()
        while not bank.decide(_CHAINS_AT_A_TIME):
            await pace.breathe()
        return time.monotonic() < deadline

    async def _keep_reporting(self) -> None:
        """A fault of a thousand loops takes longer to put into words than a tick may."""
        while await self._news.wait():
            self._news.clear()
            pace = Pace()
            while (report := self.program.report).behind:
                report.catch_up()
                await pace.breathe()

    def _count_overruns(self, ticks: int) -> None:
        self.overruns += ticks
        unsaid = self.overruns - self._overruns_logged
        if unsaid and time.monotonic() - self._last_overrun_logged > _OVERRUN_LOG_INTERVAL:
            log.warning("scan %s skipped %d tick%s", self.name, unsaid, "s" * (unsaid > 1))
            self._overruns_logged, self._last_overrun_logged = self.overruns, time.monotonic()
