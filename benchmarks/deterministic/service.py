"""One life of the gateway: its real service and saved state. The station is played here."""

import asyncio
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from benchmarks.deterministic.tick import Claim, Tick
from controllers import Bank, Mode
from gateway.ipc.messages import Change, Poll, RefusalError
from gateway.service.gateway import Gateway
from gateway.service.lifetime import on_saved_state
from gateway.service.loading import load
from gateway.station.commands.recorder import Recorder
from gateway.storage.database import Database
from gateway.storage.edits import Edits, FileVersion
from gateway.storage.journal import Outbox
from gateway.system.log import handling
from gateway.system.processes import running
from gateway.workbench.virtual.service import in_memory

_POLL_INTERVAL = 1.0


class Service:
    def __init__(self, path: Path, devices: dict) -> None:
        self.started, self._stop = asyncio.Event(), asyncio.Event()
        self._path, self._version, self._edits = path, FileVersion.of(path), Edits()
        self._database, self._outbox = Database(path.parent / "state"), Outbox()
        surroundings = in_memory(lambda name, _: devices[name])
        self.gateway = Gateway(path, load(path, shadow=False), self._outbox, surroundings)
        self._recorder, self._poll = Recorder(self._database), Poll()

    async def live(self) -> None:
        """Cancelling it is a SIGKILL."""
        with handling(self._outbox, "gateway"):
            async with (
                on_saved_state(self.gateway, self._database, self._outbox),
                running(self._recorder.run(), self._keep_polling()),
            ):
                self.started.set()
                await self._stop.wait()
                await self.gateway.stop_writing()

    def stop(self) -> None:
        self._stop.set()

    async def is_saved(self) -> bool:
        """Let the station catch up, as it does before it acknowledges a change."""
        await self._ask()
        while self._recorder.stored < self._outbox.last and not self._recorder.problem:
            await asyncio.sleep(0.001)
            await self._ask()
        return not self._recorder.problem

    async def change(self, loop: str, on_made: Callable[[], None], **fields: object) -> None:
        """`on_made` is not called if the change is refused."""
        on_disk = await self._edits.table_of(loop, self._version)
        mode = Mode(fields.pop("mode")) if "mode" in fields else None
        generation = (await self._ask()).generation
        change = Change("operator", loop, math.inf, generation, mode, on_disk=on_disk, **fields)
        try:
            self.gateway.operations.change(change)
        except RefusalError:
            return
        on_made()
        await self.is_saved()

    async def reload(self) -> None:
        self._version = FileVersion.of(self._path)
        await self.gateway.reload("engineer")

    async def _keep_polling(self) -> None:
        while True:
            await self._ask()
            await asyncio.sleep(_POLL_INTERVAL)

    async def _ask(self):
        recorder, known = self._recorder, self._poll
        poll = Poll(
            known.generation,
            known.revision,
            recorder.stored,
            recorder.wants_entries,
            recorder.problem,
        )
        snapshot = await self.gateway.answer(poll, 0)
        self._poll = Poll(snapshot.generation, snapshot.revision)
        recorder.take(snapshot)
        return snapshot


@contextmanager
def tapped(on_tick: Callable[[Tick], None], on_log: Callable[[str], None]) -> Iterator[None]:
    """Show each tick as it is computed, and each line of the log."""
    compute = Bank.compute

    def compute_and_show(bank: Bank, number: int):
        writes = compute(bank, number)
        named = dict(zip(bank.outputs, writes.tolist(), strict=True))
        sent = {tag: x for tag, x in named.items() if x == x}
        on_tick(Tick(number, _claims(bank), sent, _shown(bank)))
        return writes

    listener, logger = logging.Handler(), logging.getLogger("gateway")
    listener.emit = lambda record: on_log(record.getMessage())
    with (
        patch.object(Bank, "compute", compute_and_show),
        patch("gc.freeze"),  # a reload would keep every case for good
        patch.object(logger, "propagate", False),
        handling(listener, "gateway"),
    ):
        level = logger.level
        logger.setLevel(logging.INFO)
        try:
            yield
        finally:
            logger.setLevel(level)


def _shown(bank: Bank) -> dict[str, dict[str, float]]:
    names = [outlet.name for outlet in bank.graph.outlets]
    shown = {name: {"output": bank.output(name)} for name in names}
    for signal, values in bank.indications.signals().items():
        for row, value in values.items():
            shown[names[row]][signal] = value
    return shown


def _claims(bank: Bank) -> dict[str, Claim]:
    claims = {}
    for name in (outlet.name for outlet in bank.graph.outlets if outlet.loop):
        status, values = bank.status(name), (bank.setpoint(name), bank.output(name))
        claims[name] = Claim(bank.target(name), status.mode, str(status.reason or ""), *values)
    return claims
