"""The station process. Its arguments: the socket on which to serve, state_dir, the log format."""

import asyncio
import ctypes
import os
import signal
import socket
import sys
from pathlib import Path

from aiohttp import web

from gateway.log import LogFormat, logging_to_stderr
from gateway.messages import Poll
from gateway.processes import running
from gateway.state.database import Database
from gateway.station.app import application
from gateway.station.recorder import Recorder
from gateway.station.station import Station
from gateway.station.uplink import Uplink

_PR_SET_PDEATHSIG = 1


async def _serve(uplink: Uplink, listener: socket.socket, state_dir: Path) -> None:
    recorder = Recorder(Database(state_dir))
    station = Station(uplink, recorder, await uplink.ask(Poll()))
    runner = web.AppRunner(
        application(station), access_log=None, auto_decompress=False, shutdown_timeout=0.1
    )
    await runner.setup()
    try:
        tls = station.latest.config.http.tls
        await web.SockSite(runner, listener, ssl_context=tls.context() if tls else None).start()
        async with running(recorder.run()):
            await station.keep_polling()
    finally:
        await runner.cleanup()


async def _live(listener: socket.socket, state_dir: Path) -> None:
    uplink = Uplink(os.fdopen(1, "wb", buffering=0, closefd=False), os.fdopen(0, "rb"))
    async with running(_serve(uplink, listener, state_dir)):
        await uplink.closed.wait()


def main(descriptor: str, state_dir: str, log_format: str) -> None:
    if sys.platform == "linux":
        # A station that hangs would not notice its pipe closing.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    listener = socket.socket(fileno=int(descriptor))
    with listener, logging_to_stderr(layout=LogFormat(log_format)):
        asyncio.run(_live(listener, Path(state_dir)))


if __name__ == "__main__":
    main(*sys.argv[1:])
