"""One scan: read, compute and write, once a tick."""

import asyncio
import logging
import math
from collections.abc import Callable, Collection
from contextlib import closing

import numpy as np

from gateway.ipc.snapshot import ScanSnapshot
from gateway.scan.permit import Permit
from gateway.scan.program import Program
from gateway.scan.timer import Clock, Ticker, best_clock
from gateway.system.clock import Pauses, now
from gateway.system.histogram import Histogram
from gateway.system.notation import format_duration
from gateway.system.pacing import Pace
from gateway.system.processes import running, wait_at_most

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
        self._permitted_since, self._takeovers = self._permit.since, self._permit.takeovers
        self.cycles = self.overruns = 0
        self._lateness, self._cycle_time = Histogram(), Histogram()
        self._last_overrun_logged = -math.inf
        self._pauses, self._paused_before = Pauses(), 0.0
        self._ticker: Ticker | None = None
        self._too_slow: str | None = None
        self._write_time = 0.0
        self._last_alive = math.inf
        self._last_tick = -1
        self._overruns_logged = self._connections = 0
        self._predecessors: set[Scan] = set()
        self._cycling, self._writing = asyncio.Lock(), asyncio.Lock()
        self._news, self._retired = asyncio.Event(), asyncio.Event()

    def replace(self, program: Program) -> None:
        program.take_over(self.program)
        self.program = program

    def follow(self, predecessor: "Scan") -> None:
        """It has had some of the outputs, so their read-back must wait for its last write."""
        self._predecessors.add(predecessor)

    def retire(self) -> None:
        """Start no more writes, and let `run` return."""
        self._retired.set()

    async def run(self, timer: Callable[[], Clock] = best_clock) -> None:
        async with running(self._keep_cycling(timer), self._keep_reporting()):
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

    async def shut_down(self, outputs: Collection[str] | None = None) -> None:
        """After `stop_writing`: end the pulses, and spare the DCS its wait for a timeout."""
        program = self.program
        if program.writer and not np.isnan(writes := program.bank.shut_down(outputs)).all():
            deadline = min(now() + program.time_limit, self._permit.until)
            taken = await program.writer.write(writes, deadline)
            for slot in np.flatnonzero(np.isnan(taken) & ~np.isnan(writes)).tolist():
                if (name := program.bank.outputs[slot]) in program.bank.actuators:
                    why = program.writer.problems.get(name, "it was not written")
                    log.error("%s may be left on: %s", name, why, extra={"subject": name})

    async def shut_down_between_writes(self, outputs: Collection[str]) -> None:
        async with self._writing:
            await self.shut_down(outputs)

    async def cycle(self, tick: int) -> None:
        started = now()
        with self._pauses.watched():
            while not self._retired.is_set():
                await self._ready_to_read()
                program = self.program
                self._heed_permit(program, reading := now())
                deadline = await self._observe(program)
                async with self._writing:
                    if self._retired.is_set() or program is not self.program:
                        continue
                    if now() > deadline:
                        self._count_overruns(1)
                        return
                    self._heed_permit(program, reading)
                    # The laws and the rate limits go by the time that has really passed.
                    tick = self._ticker.latest() if self._ticker else tick
                    await self._act(program, tick, deadline)
                self.cycles, self._last_tick, self._last_alive = self.cycles + 1, tick, now()
                self._cycle_time.observe(now() - started)
                if program.report.behind:
                    program.report.catch_up()
                    self._news.set()
                return

    def snapshot(self) -> ScanSnapshot:
        program = self.program
        shown, report = program.bank.indications, program.report
        silence = now() - self._last_alive
        return ScanSnapshot(
            name=self.name,
            period=program.bank.period,
            cycles=self.cycles,
            overruns=self.overruns,
            stuck=silence > program.bank.period + 2 * program.time_limit + _STUCK_AFTER,
            too_slow=self._too_slow,
            lateness=self._lateness.copy(),
            cycle_time=self._cycle_time.copy(),
            target=report.target.tobytes(),
            mode=report.mode.tobytes(),
            reasons=report.all_reasons(),
            bad_tags=report.bad_tags,
            pv=shown.pv(),
            setpoint=shown.setpoint(),
            target_setpoint=shown.target_setpoint(),
            output=shown.in_effect(),
            limited=shown.limited(),
            parts=shown.parts(),
            signals=shown.signals(),
            error_total=program.totals.error.copy(),
            travel_total=program.totals.travel.copy(),
        )

    async def _keep_cycling(self, timer: Callable[[], Clock]) -> None:
        await self._ready_to_read()
        with closing(timer()) as clock:
            self._ticker = ticker = Ticker(self.program.bank.period, clock)
            self._last_alive, counted = now(), 0
            while True:
                tick = await ticker.wait()
                self._lateness.observe(ticker.lateness)
                self._pauses.add(ticker.lateness)
                self._count_overruns(ticker.skipped - counted)
                counted = ticker.skipped
                async with self._cycling:
                    await self.cycle(tick)

    async def _ready_to_read(self) -> None:
        while not self._retired.is_set():
            if self._predecessors:
                await self._predecessors.pop().finish_writing()
            # A device that is merely still connecting must not send an output to `on_fault`.
            elif untried := [link for link in self.program.links if not link.tried.is_set()]:
                await wait_at_most(untried[0].tried, _LOOK_AGAIN)  # a reload may drop it unstarted
            else:
                return

    def _heed_permit(self, program: Program, reading: float) -> None:
        """A read-back counts only if no other gateway can have written since it was asked for."""
        permitted = self._permit.covers(reading, now())
        if not permitted or self._permit.since != self._permitted_since:
            program.bank.stand_by(True)
            if program.writer:
                program.writer.problems = {}
        if self._takeovers != self._permit.takeovers:
            self._takeovers = self._permit.takeovers
            program.bank.start_over()
        if permitted:
            self._permitted_since = self._permit.since
            program.bank.stand_by(False)

    async def _observe(self, program: Program) -> float:
        """Read, and settle the modes. Returns the time after which nothing may be written."""
        bank, reader = program.bank, program.reader
        paused = self._heed_pauses(program)
        values = await reader.read()
        read_at = now()
        age = read_at - reader.began
        # A slow device's last write must not expire while it answers the ones before.
        slowness = max(min(reader.longest, program.time_limit), self._write_time)
        deadline = read_at + program.time_limit + slowness
        held_up = self._heed_pauses(program) - paused
        self._too_slow = None
        # A pause also buys the device as much time again to answer.
        if reader.longest - (held_up and 2 * (held_up + Pauses.resolution)) > program.time_limit:
            limit = format_duration(program.time_limit)
            self._too_slow = f"the reads need more than {limit}; lengthen the period or the timeout"
            values = reader.discard(self._too_slow)
        elif held_up and age > program.time_limit:
            bank.interrupt()
            return -math.inf  # the values are old, but the plant is not to blame
        if program is not self.program:
            return -math.inf
        # A device that has been reconnected, even between two ticks, may have rebooted.
        if (connections := sum(link.connections for link in program.links)) != self._connections:
            self._connections = connections
            bank.resync()
        bank.observe(values)
        if not bank.decide(_CHAINS_AT_A_TIME):
            program.report.paused, pace = True, Pace()
            while not bank.decide(_CHAINS_AT_A_TIME):
                await pace.yield_if_due()
        if program.writer and bank.wants_commands:
            program.report.paused = True
            paused = self._heed_pauses(program)
            bank.recall(await program.commands.read())
            if self._heed_pauses(program) - paused > program.time_limit:
                return -math.inf
            deadline += program.time_limit  # for a device that stays silent on that read
        return deadline

    def _heed_pauses(self, program: Program) -> float:
        """Returns their total so far."""
        total = self._pauses.total
        if pause := total - self._paused_before:
            self._paused_before = total
            program.reader.overlook(pause)
            if pause > program.time_limit:
                log.warning(
                    "scan %s was held up for %.1f s, and held its outputs", self.name, pause
                )
                program.bank.interrupt()
        return total

    async def _act(self, program: Program, tick: int, deadline: float) -> None:
        bank, writer = program.bank, program.writer
        writes = bank.compute(tick)
        # Before the write, during which a snapshot or a reload may read the totals.
        program.totals.add(tick - self._last_tick)
        program.report.note(program.reader.problems, writer.problems if writer else {})
        if not writer:
            return
        started, had_problems = now(), bool(writer.problems)
        exact = writer.has_deadbands and bank.commanded()
        taken = await writer.write(writes, min(deadline, self._permit.until), exact)
        paused = self._pauses.total - self._paused_before
        self._write_time = max(now() - started - paused, 0.0)
        if self.program is not program:
            bank, taken = self.program.bank, self.program.rearranged(taken, program)
        met_hang_up = not had_problems and writer.has_only_met_hang_ups
        bank.confirm(taken, excused=paused > Pauses.resolution or met_hang_up)

    async def _keep_reporting(self) -> None:
        """A fault of a thousand loops takes longer to put into words than a tick may."""
        while await self._news.wait():
            self._news.clear()
            pace = Pace()
            while (report := self.program.report).behind:
                report.catch_up()
                await pace.yield_if_due()

    def _count_overruns(self, ticks: int) -> None:
        self.overruns += ticks
        unsaid = self.overruns - self._overruns_logged
        if unsaid and now() - self._last_overrun_logged > _OVERRUN_LOG_INTERVAL:
            log.warning("scan %s skipped %d tick%s", self.name, unsaid, "s" * (unsaid > 1))
            self._overruns_logged, self._last_overrun_logged = self.overruns, now()
