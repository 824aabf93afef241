"""The station's side of the pipes."""

import asyncio
import itertools
import os
import pickle
import threading
import time
from contextlib import suppress
from typing import Any, BinaryIO

from gateway.ipc.channel import LENGTH, pack
from gateway.ipc.messages import RefusalError, Request

_EXIT_GRACE = 5.0


class Uplink:
    def __init__(self, requests: BinaryIO, answers: BinaryIO) -> None:
        self.closed = asyncio.Event()
        """The scan process has gone."""
        self._requests = requests
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[Any]] = {}
        self._loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=[answers], daemon=True).start()

    async def ask(self, request: Request) -> Any:
        """Waits for as long as it takes. Raises RefusalError."""
        self._waiting[number := next(self._numbers)] = future = self._loop.create_future()
        try:
            with suppress(OSError):  # the other pipe is about to close too
                self._requests.write(pack(number, request))
            answer = await future
        finally:
            del self._waiting[number]
        if isinstance(answer, RefusalError):
            raise answer
        return answer

    def _listen(self, answers: BinaryIO) -> None:
        with suppress(RuntimeError):  # the event loop has ended
            try:
                with answers, suppress(EOFError, OSError, pickle.UnpicklingError):
                    while len(header := answers.read(LENGTH.size)) == LENGTH.size:
                        message = pickle.loads(answers.read(*LENGTH.unpack(header)))
                        self._loop.call_soon_threadsafe(self._deliver, *message)
            finally:
                self._loop.call_soon_threadsafe(self.closed.set)
        # A station that hangs must not keep the port from the next gateway.
        time.sleep(_EXIT_GRACE)
        os._exit(1)

    def _deliver(self, number: int, answer: object) -> None:
        if (future := self._waiting.get(number)) and not future.done():
            future.set_result(answer)
