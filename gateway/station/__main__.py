"""The station process. Its one argument is the descriptor of the socket on which to serve."""

import asyncio
import ctypes
import os
import signal
import socket
import sys
from contextlib import suppress

from aiohttp import web

from gateway.station.api import Api
from gateway.station.channel import fetch
from gateway.station.state import Latest

_POLL_INTERVAL = 0.1
_PR_SET_PDEATHSIG = 1


async def _serve(listener: socket.socket) -> None:
    """Asking from the event loop shows the scan process that the server is alive too."""
    with os.fdopen(1, "wb", buffering=0) as requests, os.fdopen(0, "rb") as answers:
        latest = Latest(await asyncio.to_thread(fetch, requests, answers))
        runner = web.AppRunner(Api(lambda: latest).application(), access_log=None)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        while True:
            await asyncio.sleep(_POLL_INTERVAL)
            latest = Latest(await asyncio.to_thread(fetch, requests, answers))


def main() -> None:
    if sys.platform == "linux":
        # A station that hangs would not notice its pipe closing.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with suppress(EOFError, BrokenPipeError):  # the scan process has ended
        asyncio.run(_serve(socket.socket(fileno=int(sys.argv[1]))))


if __name__ == "__main__":
    main()
