"""The scan process's side of the station: starts it, answers it, and replaces it if it fails."""

import asyncio
import itertools
import logging
import pickle
import socket
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from gateway.ipc.channel import LENGTH, pack
from gateway.ipc.messages import RefusalError, Request
from gateway.system.clock import patient_timeout
from gateway.system.log import LogFormat
from gateway.system.notation import Endpoint
from gateway.system.processes import child

log = logging.getLogger(__name__)

Answer = Callable[[Request, int], Awaitable[object]]
"""Is given the number of restarts so far, too."""

_START_TIME = 120.0
_SILENCE = 10.0
_STOP_TIME = 1.0
_RESTART_DELAY = 1.0
_NICENESS = 5
"""A third of an ordinary process's share: behind the scan, but not starved on a busy machine."""


async def keep_station(
    listener: socket.socket, state_dir: Path, log_format: LogFormat, answer: Answer
) -> None:
    """Run until cancelled.

    This process owns the listening socket, so a new station cannot find its port taken.
    """
    if sys.platform == "win32":
        # There a socket stays tied to the first event loop that used it, so each station binds.
        where, inherited = str(Endpoint(*listener.getsockname()[:2])), list[int]()
        listener.close()
    else:
        where, inherited = str(listener.fileno()), [listener.fileno()]
    command = "gateway.station", where, str(state_dir), log_format
    # Answers outlive their station, so that its death leaves no reload half done.
    async with asyncio.TaskGroup() as answers:
        for restarts in itertools.count():
            try:
                async with child(
                    *command, stop_timeout=_STOP_TIME, pass_fds=inherited, niceness=_NICENESS
                ) as station:
                    await _serve(station, restarts, answer, answers)
                what = f"ended with status {station.returncode}"
            except TimeoutError:
                what = "hangs"
            except OSError as error:
                what = f"cannot start: {error}"
            log.warning(
                "the station %s; control goes on, and it is restarted",
                what,
                extra={"subject": "station"},
            )
            await asyncio.sleep(_RESTART_DELAY)


async def _serve(
    station: asyncio.subprocess.Process, restarts: int, answer: Answer, answers: asyncio.TaskGroup
) -> None:
    requests, replies = station.stdout, station.stdin
    assert requests is not None
    assert replies is not None

    async def reply(number: int, request: Request) -> None:
        try:
            result = await answer(request, restarts)
        except RefusalError as refusal:
            result = refusal
        if not replies.is_closing():
            replies.write(pack(number, result))

    timeout = _START_TIME
    with suppress(asyncio.IncompleteReadError):
        while True:
            async with patient_timeout(timeout):
                (length,) = LENGTH.unpack(await requests.readexactly(LENGTH.size))
                answers.create_task(reply(*pickle.loads(await requests.readexactly(length))))
            timeout = _SILENCE
