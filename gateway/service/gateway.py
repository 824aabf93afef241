"""The scans of the configuration in force, and the step from one configuration to the next."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controllers import Bank, Mode
from gateway.config import Config
from gateway.ipc.messages import Change, Done, Poll, Refusal, RefusalError, Reload, Request
from gateway.ipc.snapshot import Reloads, Snapshot
from gateway.scan.cycle import Scan
from gateway.scan.devices import LinkMaker, LinkPool, link_to
from gateway.scan.permit import Permit
from gateway.scan.plan import ScanKey
from gateway.scan.program import Program
from gateway.scan.tag_io import Links
from gateway.scan.timer import Clock, best_clock
from gateway.service.differences import log_differences
from gateway.service.loading import Loaded, load_in_child
from gateway.service.operations import Operations
from gateway.service.restoring import UNREAD, restore, withheld
from gateway.service.saved_gains import unstable_gains
from gateway.storage.journal import Outbox
from gateway.storage.settings import Settings
from gateway.system.clock import now
from gateway.system.errors import InputError, RunError
from gateway.system.pacing import Pace, in_slices, without_full_collections
from gateway.system.processes import running

if TYPE_CHECKING:
    from gateway.standby.member import Member

log = logging.getLogger(__name__)

_ENTRIES_AT_A_TIME = 500
_LONGEST_WAIT = 0.1


@dataclass(frozen=True)
class Surroundings:
    """What a simulation replaces."""

    make_link: LinkMaker = link_to
    timer: Callable[[], Clock] = best_clock
    load: Callable[..., Awaitable[Loaded]] = load_in_child
    in_slices: Callable[..., Awaitable[Any]] = in_slices


class Gateway:
    def __init__(
        self, path: Path, loaded: Loaded, outbox: Outbox, surroundings: Surroundings | None = None
    ) -> None:
        self._surroundings = surroundings or Surroundings()
        self.unread: str | None = None
        """Why the saved state has not been read yet."""
        self.scans: dict[ScanKey, Scan] = {}
        self.operations = Operations()
        self.permit = Permit()
        self._member: Member | None = None
        self._path, self._loaded, self._outbox = path, loaded, outbox
        self._shadow = loaded.plans[0].shadow
        self._pool = LinkPool(self._surroundings.make_link)
        self._group: asyncio.TaskGroup
        self._tasks: dict[asyncio.Task[None], Scan] = {}
        """Also of the scans that a reload has retired, until their last cycle is over."""
        self._generation = 0
        self._reloads = Reloads()
        self._storage_problem: str | None = None
        self._loading, self._changing = asyncio.Lock(), asyncio.Lock()

    @property
    def config(self) -> Config:
        return self._loaded.config

    @property
    def _is_active(self) -> bool:
        return self.permit.covers(moment := now(), moment)

    @asynccontextmanager
    async def running(self, settings: Settings) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            if (table := self.config.standby) and not self._shadow:
                from gateway.standby.member import Member

                self._member = Member(table, self)
            await stack.enter_async_context(running(self._pool.run()))
            self._group = await stack.enter_async_context(asyncio.TaskGroup())
            await self._install(self._loaded, settings)
            if self._member:
                await stack.enter_async_context(self._member.running())
            yield
            for task in self._tasks:
                task.cancel()

    async def stop_writing(self) -> None:
        await self._changing.acquire()
        # With a standby to go on, the DCS must not be told that nobody is ready.
        relieved = self._member and self._member.has_ready_standby

        async def stop(scan: Scan) -> None:
            await scan.stop_writing()
            if scan in self.scans.values():
                await scan.shut_down(scan.program.bank.actuators if relieved else None)

        await asyncio.gather(*map(stop, self._tasks.values()))
        if self._member:
            await self._member.leave()

    async def finish_writing(self) -> None:
        await asyncio.gather(*(scan.finish_writing() for scan in self._tasks.values()))

    def devices_down(self) -> tuple[str, ...] | None:
        links = self._pool.links
        if not all(link.tried.is_set() for link in links.values()):
            return None
        return tuple(sorted(name for name, link in links.items() if link.problem))

    def settings(self) -> tuple[int, Settings]:
        self.operations.sync_with_banks(active=self._is_active)
        if self._is_active:
            self.operations.pin_setpoints()
        return self.operations.revision, self.operations.settings

    async def adopt(self, changes: dict[str, Settings], who: str) -> None:
        async with self._changing:
            pace = Pace()
            for name, settings in changes.items():
                self.operations.adopt(name, settings, who)
                await pace.yield_if_due()

    async def take_saved(self, saved: Settings) -> None:
        """The state file, which could not be read at the start, holds these."""
        loops: dict[str, Settings] = {}
        for key, setting in saved.items():
            loops.setdefault(key[0], {})[key] = setting
        async with self._changing:
            pace = Pace()
            for name, settings in loops.items():
                self.operations.take_saved(name, settings)
                await pace.yield_if_due()
            self.unread = None

    async def answer(self, request: Request, station_restarts: int) -> Snapshot | Done:
        """Raises RefusalError."""
        match request:
            case Poll():
                return self._snapshot(request, station_restarts)
            case Change():
                await self._change(request)
                return Done(self._outbox.last, {})
            case Reload():
                details = await self.reload(request.who)
                return Done(self._outbox.last, details)

    async def reload(self, who: str) -> dict[str, Any]:
        """Raises RefusalError, and then the running configuration stays."""
        async with self._loading, without_full_collections():
            old = self._loaded.config
            try:
                loaded = await self._surroundings.load(self._path, shadow=self._shadow)
                if keys := loaded.config.needs_restart_after(old):
                    raise InputError(f"{self._path}: {', '.join(keys)} can change only at a start")
            except (InputError, RunError) as error:
                count = self._reloads.refused + 1
                self._reloads = replace(self._reloads, refused=count, last_refused=True)
                problems = str(error).split("\n")
                refusal = "the reload is refused, and the running configuration stays: %s"
                log.error(refusal, "; ".join(problems), extra={"who": who})
                raise RefusalError(Refusal.INVALID, *problems) from None
            async with self._changing:
                self.operations.sync_with_banks(active=self._is_active)
                unknown = withheld(loaded.config, UNREAD) if self.unread else {}
                new = {key: each for key, each in unknown.items() if key[0] not in old.designs}
                dropped = await self._install(loaded, new | self.operations.settings)
            self._reloads = replace(self._reloads, done=self._reloads.done + 1, last_refused=False)
            changed = await log_differences(old, loaded.config, who)
            log.info("%s reloaded %s", who, self._path, extra={"who": who})
            return {"changed": changed, "warnings": loaded.config.warnings + dropped}

    async def _change(self, change: Change) -> None:
        async with self._changing:
            if change.generation != self._generation:
                raise RefusalError(
                    Refusal.WRONG_STATE, "the configuration was reloaded meanwhile; try again"
                )
            if self._member:
                self._member.require_active()
            self.operations.change(change)
        if self._member:
            await self._member.share()
        if change.mode is Mode.OFF:  # whoever hears of it may take the valve at once
            for scan in [*self.scans.values()]:
                if change.loop in scan.program.bank:
                    await scan.finish_writing()

    async def _install(self, loaded: Loaded, settings: Settings) -> list[str]:
        """Prepare in slices while the old programs run, then swap without a pause.

        Returns what it has to say of the settings that no longer count.
        """
        config, pace = loaded.config, Pace()
        for warning in config.warnings:
            log.warning("%s: %s", self._path, warning)
            await pace.yield_if_due()
        banks: dict[str, Bank] = {}
        for plan in loaded.plans:
            banks |= dict.fromkeys(plan.bank.graph.index, plan.bank)
        aside = self._surroundings.in_slices if self.scans else asyncio.to_thread
        retuned = any(field == "controller" for _, field in settings)
        unstable = await aside(unstable_gains, config, settings) if retuned else {}
        kept = Settings()
        warnings = [self.operations.note_dropped(settings, *each) for each in unstable.items()]
        sound = {key: each for key, each in settings.items() if key not in unstable}
        for dropped in restore(sound, config, banks, kept):
            if dropped:
                warnings.append(self.operations.note_dropped(settings, *dropped))
            await pace.yield_if_due()
        programs, links = await aside(self._prepare, loaded)
        moves = await self._moves(programs, pace)
        await self._shut_down_dropped(programs, pace)
        await self._good_moment(programs)

        for scan in self.scans.values():  # a fault may have come while this was prepared
            for name in scan.program.bank.waiting:
                if name in banks and config.loop_named[name].waits_for_operator:
                    banks[name].make_wait(name)
        if self.scans:  # and a manual output may have been written
            self.operations.note_moves()
            ended = kept.keys() - self.operations.settings.keys()
            kept = {each: kept[each] for each in kept if each[1] != "output" or each not in ended}
        self._pool.commit(links)
        for source, key in moves:
            programs[key].take_over_outputs(source.program)
        self._swap(programs)
        for source, key in moves:
            self.scans[key].follow(source)
        self.operations.start_over(config, programs.values(), kept)
        self._loaded = loaded
        self._generation += 1
        return warnings

    def _prepare(self, loaded: Loaded) -> tuple[dict[ScanKey, Program], Links]:
        """A scan of which nothing has changed keeps its program."""
        config, programs = loaded.config, {}
        used = {name for plan in loaded.plans for name in plan.devices}
        links = self._pool.prepare({n: each for n, each in config.devices.items() if n in used})
        for plan in loaded.plans:
            scan = self.scans.get(plan.key)
            same = scan and scan.program.plan.digest == plan.digest
            if scan and same and scan.program.links == [links[name] for name in plan.devices]:
                programs[plan.key] = scan.program
            else:
                programs[plan.key] = Program(plan, links)
        return programs, links

    async def _moves(
        self, programs: dict[ScanKey, Program], pace: Pace
    ) -> list[tuple[Scan, ScanKey]]:
        """Each running scan that is to pass outputs to another, with that one's key."""
        source_of: dict[object, ScanKey] = {}
        for key, scan in self.scans.items():
            source_of |= dict.fromkeys(scan.program.outputs_by_place, key)
            await pace.yield_if_due()
        moves = []
        for key, program in programs.items():
            sources = set(map(source_of.get, program.outputs_by_place))
            moves += [(self.scans[source], key) for source in sources if source and source != key]
            await pace.yield_if_due()
        return moves

    async def _shut_down_dropped(self, programs: dict[ScanKey, Program], pace: Pace) -> None:
        """A pulse that nothing will write any more must not stay on."""
        kept: set[str] = set()
        for program in programs.values() if self.scans else ():
            kept.update(program.outputs_by_place)
            await pace.yield_if_due()
        for scan in self.scans.values():
            places = scan.program.outputs_by_place
            dropped = {places[place] for place in places.keys() - kept}
            # Not the ready flags: the same PLC may only have got another address.
            if dropped := dropped & scan.program.bank.actuators:
                await scan.shut_down_between_writes(dropped)

    async def _good_moment(self, programs: dict[ScanKey, Program]) -> None:
        """A swap in the middle of a cycle makes it read again, so let the quickest finish first."""
        replaced = [
            key for key, scan in self.scans.items() if programs.get(key) is not scan.program
        ]
        if replaced:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LONGEST_WAIT):
                    await self.scans[min(replaced)].finish_cycle()

    def _swap(self, programs: dict[ScanKey, Program]) -> None:
        for key in self.scans.keys() - programs.keys():
            self.scans[key].retire()
        old, self.scans, timer = self.scans, {}, self._surroundings.timer
        for key, program in programs.items():
            self.scans[key] = scan = old.get(key) or Scan(program, self.permit)
            if key not in old:
                self._tasks[task := self._group.create_task(scan.run(timer))] = scan
                task.add_done_callback(self._tasks.pop)
            elif scan.program is not program:
                scan.replace(program)

    def _snapshot(self, poll: Poll, station_restarts: int) -> Snapshot:
        self._note_storage(poll.storage_problem)
        operations = self.operations
        operations.sync_with_banks(active=self._is_active)
        is_new = poll.revision != operations.revision
        entries = self._outbox.after(poll.stored, _ENTRIES_AT_A_TIME if poll.wants_entries else 0)
        return Snapshot(
            scans=[scan.snapshot() for scan in self.scans.values()],
            devices={name: link.problem for name, link in self._pool.links.items()},
            links={name: link.stats() for name, link in self._pool.links.items()},
            station_restarts=station_restarts,
            reloads=self._reloads,
            generation=self._generation,
            layout=None if poll.generation == self._generation else self._loaded.layout,
            revision=operations.revision,
            settings=operations.settings if is_new else None,
            to_save=operations.to_save() if is_new else None,
            unread=self.unread,
            entries=entries,
            standby=self._member.status if self._member else None,
            dropped_moves=operations.dropped_moves,
        )

    def _note_storage(self, problem: str | None) -> None:
        if problem != self._storage_problem:
            self._storage_problem = problem
            if problem:
                log.error("state and journal are not saved, and control goes on: %s", problem)
            else:
                log.info("state and journal are saved again")
