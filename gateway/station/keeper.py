"""The scan process's side of the station: starts it, feeds it, and replaces it if it fails."""

import asyncio
import itertools
import logging
import socket
from collections.abc import Callable
from functools import partial

from gateway.processes import child
from gateway.snapshot import Snapshot
from gateway.station.channel import pack

log = logging.getLogger(__name__)

_START_TIME = 120.0
_SILENCE = 10.0
_STOP_TIME = 1.0
_RESTART_DELAY = 1.0


async def keep_station(listener: socket.socket, snapshot: Callable[[int], Snapshot]) -> None:
    """Run until cancelled. `snapshot` is given the number of restarts so far.

    This process owns the listening socket, so a new station cannot find its port taken.
    """
    port = listener.fileno()
    for restarts in itertools.count():
        try:
            async with child(
                "gateway.station", str(port), patience=_STOP_TIME, pass_fds=[port]
            ) as station:
                await _feed(station, partial(snapshot, restarts))
            what = f"ended with status {station.returncode}"
        except TimeoutError:
            what = "hangs"
        except OSError as error:
            what = f"cannot start: {error}"
        log.warning("the station %s; control goes on, and it is restarted", what)
        await asyncio.sleep(_RESTART_DELAY)


async def _feed(station: asyncio.subprocess.Process, snapshot: Callable[[], Snapshot]) -> None:
    assert station.stdin is not None
    assert station.stdout is not None
    async with asyncio.timeout(_START_TIME) as silence:
        while await station.stdout.read(1):
            station.stdin.write(pack(snapshot()))
            silence.reschedule(asyncio.get_running_loop().time() + _SILENCE)
