"""Keeps the station's knowledge fresh, and takes changes to the scan process and to the disk."""

import asyncio
import time
from typing import Any

import numpy as np

from gateway.ipc.messages import Change, Done, Poll, Refusal, RefusalError, Reload
from gateway.ipc.snapshot import Snapshot
from gateway.ipc.uplink import Uplink
from gateway.station.buffer_cache import fill_buffer_cache
from gateway.station.commands.dispatch import Commands
from gateway.station.commands.recorder import Recorder
from gateway.station.history.health import Assessor
from gateway.station.history.samples import SIGNALS, History, recorded_modes
from gateway.station.state import Latest
from gateway.system.processes import running

_POLL_INTERVAL = 0.1
_LONGEST_SAVE = 10.0


class Station:
    def __init__(self, uplink: Uplink, recorder: Recorder, first: Snapshot) -> None:
        fill_buffer_cache()
        self.recorder = recorder
        self.latest = Latest(first)
        self.history = History()
        self.assessor = Assessor(self.latest, self.history)
        self.commands = Commands(self.latest, self._carry_out)
        self._uplink = uplink
        self._polling = asyncio.Lock()
        self._keep(first)

    async def keep_polling(self) -> None:
        """Asking from the event loop shows the scan process that the server is alive too."""
        async with running(self.assessor.run()):
            while True:
                # On a grid, so that the samples of the history are evenly spaced.
                await asyncio.sleep(_POLL_INTERVAL - time.monotonic() % _POLL_INTERVAL)
                await self._poll()

    async def _carry_out(self, request: Change | Reload, seconds: float | None) -> dict[str, Any]:
        """Returns once the change is made, on the disk, and in `latest`. Raises RefusalError."""
        try:
            async with asyncio.timeout(seconds):
                done: Done = await self._uplink.ask(request)
        except TimeoutError:
            unknown = "the scan process has not answered; see whether the change was made"
            raise RefusalError(Refusal.UNCONFIRMED, unknown) from None
        try:
            async with asyncio.timeout(_LONGEST_SAVE):
                await self._poll()
                if await self.recorder.has_stored(done.last_entry):
                    return done.details
        except TimeoutError:
            pass
        why = self.recorder.problem or f"saving takes more than {_LONGEST_SAVE:g} s"
        raise RefusalError(
            Refusal.NOT_SAVED, f"the change is made, but a restart may lose it: {why}"
        )

    async def _poll(self) -> None:
        async with self._polling:
            recorder, known = self.recorder, self.latest.snapshot
            snapshot: Snapshot = await self._uplink.ask(
                Poll(
                    known.generation,
                    known.revision,
                    recorder.stored,
                    recorder.wants_entries,
                    recorder.problem,
                )
            )
            self.latest.update(snapshot)
            self._keep(snapshot)

    def _keep(self, snapshot: Snapshot) -> None:
        latest = self.latest
        self.recorder.take(snapshot)
        if snapshot.layout is not None:
            self.history.arrange(latest.places)
        signals = np.array([latest.column(name) for name in SIGNALS])
        signals[-1] = recorded_modes(signals[-1], latest.selected())
        self.history.add(latest.received, signals[:, latest.is_loop])
        self.assessor.stalls.update()
