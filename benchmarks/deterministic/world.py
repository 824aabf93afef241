"""Plays a case: keeps the time, and makes each event happen to the plant or the gateway."""

import asyncio
import heapq
import itertools
import math
import re
import traceback
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.deterministic.configuration import configuration
from benchmarks.deterministic.device import Device
from benchmarks.deterministic.events import Case, Event
from benchmarks.deterministic.oracle import Oracle
from benchmarks.deterministic.plant import Plant
from benchmarks.deterministic.service import Service, tapped
from benchmarks.deterministic.tick import Tick, ViolationError
from gateway.workbench.virtual.event_loop import run_in

_DROPPED = re.compile(r"loop (\w+): the move to \S+ is dropped")
_IN_MEMORY = Path("/dev/shm")


class Failure(NamedTuple):
    at: float
    rule: int
    what: str

    def __str__(self) -> str:
        return f"{self.at:9.3f} s  rule {self.rule}: {self.what}"


class Outcome(NamedTuple):
    failure: Failure | None
    counts: Counter[str]
    log: list[str]


def play(case: Case, *, log_ticks: bool = False, until: float | None = None) -> Outcome:
    with TemporaryDirectory(dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None) as folder:
        world = World(case, Path(folder) / "plant.toml", log_ticks)
        last = max((event.at + event.lasting for event in case.events), default=0)
        world.at(until or last + 20 * case.scheme.period + 10 * case.scheme.timeout, world.end)
        with tapped(world.on_tick, world.on_log):
            run_in(world, world.run())
    return Outcome(world.failure, world.oracle.counts, world.log)


class World:
    def __init__(self, case: Case, path: Path, log_ticks: bool) -> None:
        self.seconds, self.failure, self.log = 0.0, None, list[str]()
        self._scheme = scheme = case.scheme
        self._path, self._log_ticks = path, log_ticks
        self._plant = Plant(scheme)
        self._devices = {n: Device(x, scheme, self._plant, self) for n, x in scheme.devices.items()}
        self.oracle = Oracle(scheme, self._plant, self._devices)
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._paused_until, self._standby_until, self._pause_armed = 0.0, 0.0, {}
        self._errands: asyncio.Queue[Callable[[], Awaitable[None]] | None] = asyncio.Queue()
        for event in case.events:
            self.at(event.at, partial(self._begin, event))

    def at(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (seconds, next(self._order), action))

    def wait(self, seconds: float | None) -> None:
        if self.seconds >= self._paused_until:
            self._advance(self.seconds + (math.inf if seconds is None else seconds))
        while self.seconds < self._paused_until:
            self._advance(self._paused_until)
        self._judge(self.oracle.idle, self.seconds)

    async def run(self) -> None:
        self._write_file()
        await self._start(None)
        while errand := await self._errands.get():
            if not self.failure:
                await errand()
        await self._kill()

    def on_tick(self, tick: Tick) -> None:
        self._judge(self.oracle.judge, tick, self.seconds)
        if self._log_ticks:
            self._note(str(tick))

    def on_log(self, message: str) -> None:
        self._note(message)
        if dropped := _DROPPED.match(message):
            self._judge(self.oracle.reported_dropped, dropped[1])

    def on_request(self, kind: str) -> None:
        if lasting := self._pause_armed.pop(kind, None):
            self._pause_for(lasting)

    def on_write(self, writes: dict[str, float], *, applied: bool) -> None:
        self._judge(partial(self.oracle.written, applied=applied), writes, self.seconds)

    def bad_value(self, event: Event) -> None:
        pvs = [loop.pv for loop in self._scheme.loops]
        for tag in pvs if event.subject == "every PV" else [event.subject]:
            values = self._devices[self._scheme.tags[tag]].bad_values[tag]
            values.append(event.value)
            self._after(event, values.pop)

    def outage(self, event: Event) -> None:
        device = self._devices[event.subject]
        device.troubles[event.value] += 1
        if event.value == "cut":
            device.hang_up()
        self._after(event, lambda: device.troubles.subtract([event.value]))

    def slow_replies(self, event: Event) -> None:
        (delays := self._devices[event.subject].delays).append(event.value)
        self._after(event, lambda: delays.remove(event.value))

    def hang_up(self, event: Event) -> None:
        self._devices[event.subject].hang_up()

    def plc_restart(self, event: Event) -> None:
        self.outage(event._replace(subject="plc", value="cut"))
        self._move_by_hand(event)

    def dcs_takes_over(self, event: Event) -> None:
        if (stem := self._plant.stems[event.subject]).valve.handshake:
            stem.taken_over += 1
            self.at(event.at + event.lasting / 2, lambda: self._move_if_let_go(event))
            self._after(event, lambda: setattr(stem, "taken_over", stem.taken_over - 1))

    def load(self, event: Event) -> None:
        self._plant.advance(self.seconds)
        self._plant.loads[event.subject] = event.value

    def set_flow(self, event: Event) -> None:
        self._plant.flow = event.value

    def pause(self, event: Event) -> None:
        if event.value == "now":
            self._pause_for(event.lasting)
        else:
            self._pause_armed[event.value] = event.lasting

    def standby(self, event: Event) -> None:
        self._standby_until = max(self._standby_until, self.seconds + event.lasting)
        self._heed_standby()
        if event.value is not None:
            self.at(event.at + event.lasting / 2, lambda: self._relieve(event))
        self.at(self._standby_until, self._heed_standby)

    async def restart(self, event: Event, state_trouble: str | None = None) -> None:
        if not await self._service.is_saved():
            return
        self.oracle.stopping()
        if event.value == "kill":
            await self._kill()
        else:
            self._service.stop()
            await asyncio.wait([self._life])
            self._judge(self.oracle.stopped)
        if state_trouble:
            self._spoil_state(state_trouble, event.lasting)
        else:
            await asyncio.sleep(event.lasting)
        await self._start(state_trouble)

    async def state_trouble(self, event: Event) -> None:
        await self.restart(event, event.value)

    async def edit(self, event: Event) -> None:
        if await self._service.is_saved():
            key, value = event.value
            self.oracle.wishes.on_disk[event.subject][key] = value
            self._write_file()

    async def reload(self, event: Event) -> None:
        await self.edit(event)
        if await self._service.is_saved():
            self.oracle.reloading()
            await self._service.reload()
            self.oracle.reloaded(self.seconds)

    async def set_mode(self, event: Event) -> None:
        fields = {"mode": event.value}
        if event.subject in self.oracle.wishes.in_doubt:  # the operator knows what it should be
            fields |= {"kp": 1.5} | ({} if self._is_inner(event.subject) else {"setpoint": 45.0})
        await self._change(event.subject, fields)

    async def set_setpoint(self, event: Event) -> None:
        if not self._is_inner(event.subject):
            await self._change(event.subject, {"setpoint": float(event.value)})

    async def set_output(self, event: Event) -> None:
        if event.subject not in self.oracle.wishes.in_doubt:
            is_share = not self._loop(event.subject).out
            output = (event.value - 50) / 2 if is_share else float(event.value)
            await self._change(event.subject, {"mode": "manual", "output": output})

    async def set_gain(self, event: Event) -> None:
        await self._change(event.subject, {"kp": event.value})

    def _begin(self, event: Event) -> None:
        self._note(f"event {event}")
        self.oracle.counts["events"] += 1
        method = getattr(self, event.kind)
        if asyncio.iscoroutinefunction(method):
            self._errands.put_nowait(partial(method, event))
        else:
            method(event)

    def _after(self, event: Event, action: Callable[[], object]) -> None:
        self.at(event.at + event.lasting, action)

    def _advance(self, end: float) -> None:
        """To `end`, or to the next action before it."""
        is_due = self._agenda and self._agenda[0][0] <= end
        self.seconds = max(self.seconds, self._agenda[0][0] if is_due else end)
        for device in self._devices.values():
            device.note_condition()
        if is_due:
            heapq.heappop(self._agenda)[2]()
            for device in self._devices.values():
                device.note_condition()

    def _pause_for(self, seconds: float) -> None:
        self._paused_until = max(self._paused_until, self.seconds + seconds)
        self._note(f"paused until {self._paused_until:.3f} s")
        self.oracle.paused(self._paused_until)

    def _heed_standby(self) -> None:
        permit = self._service.gateway.permit
        if self.seconds < self._standby_until:
            permit.withdraw()
            self.oracle.standby(self._standby_until)
        elif permit.until < self.seconds:
            permit.extend(self.seconds, math.inf)

    def _relieve(self, event: Event) -> None:
        """Another gateway is active, and moves a valve: perhaps too little for it to show."""
        if self.oracle.has_let_go(event.subject):
            self._move_by_hand(event)
            self._plant.stems[event.subject].nudge()
            self._service.gateway.permit.takeovers += 1
            self.oracle.relieved()

    def _move_if_let_go(self, event: Event) -> None:
        if self.oracle.has_let_go(event.subject):
            self._move_by_hand(event)

    def _move_by_hand(self, event: Event) -> None:
        self._plant.advance(self.seconds)
        self._plant.stems[event.subject].move_by_hand(event.value)

    async def _start(self, state_trouble: str | None) -> None:
        self._service = Service(self._path, self._devices)
        self.oracle.started(self.seconds, state_trouble)
        self._heed_standby()
        self._life = asyncio.create_task(self._service.live())
        self._life.add_done_callback(self._note_crash)
        await self._service.started.wait()

    async def _kill(self) -> None:
        self._life.cancel()
        await asyncio.wait([self._life])

    def _note_crash(self, life: asyncio.Task) -> None:
        if not life.cancelled() and (error := life.exception()):
            self._fail(6, f"the service has crashed:\n{''.join(traceback.format_exception(error))}")
            self._service.started.set()

    def _spoil_state(self, how: str, lasting: float) -> None:
        file = self._path.parent / "state" / "state.sqlite3"
        if how == "unreadable":
            away = file.rename(file.with_suffix(".away"))
            file.mkdir()
            self.at(self.seconds + lasting, lambda: (file.rmdir(), away.rename(file)))
        else:
            file.write_bytes(b"" if how == "empty" else file.read_bytes()[:5000])

    async def _change(self, loop: str, fields: dict[str, object]) -> None:
        request = {key: value for key, value in fields.items() if key != "kp"}
        if "kp" in fields:
            request["controller"] = {"kind": "pid", "kp": fields["kp"], "ki": self._loop(loop).ki}
        self.oracle.changing(loop, fields.get("mode"))
        await self._service.change(
            loop, lambda: self.oracle.changed(loop, self.seconds, **fields), **request
        )

    def _write_file(self) -> None:
        self._path.write_text(configuration(self._scheme, self.oracle.wishes.on_disk))

    def _loop(self, name: str):
        return next(loop for loop in self._scheme.loops if loop.name == name)

    def _is_inner(self, name: str) -> bool:
        return any(loop.out == name for loop in self._scheme.loops)

    def _judge(self, check: Callable[..., None], *arguments: object) -> None:
        if not self.failure:
            try:
                check(*arguments)
            except ViolationError as violation:
                self._fail(violation.rule, violation.what)

    def _fail(self, rule: int, what: str) -> None:
        self.failure = self.failure or Failure(self.seconds, rule, what)
        self._note(f"rule {rule} is broken")
        self.end()

    def end(self) -> None:
        self._errands.put_nowait(None)

    def _note(self, text: str) -> None:
        self.log.append(f"{self.seconds:9.3f} s  {text}")
