"""The station process. Its arguments: a socket or an address, state_dir, and the log format."""

import asyncio
import ctypes
import logging
import os
import signal
import socket
import sys
from pathlib import Path

from aiohttp import web

from gateway.ipc.messages import Poll
from gateway.ipc.uplink import Uplink
from gateway.station.commands.recorder import Recorder
from gateway.station.http.app import application
from gateway.station.station import Station
from gateway.storage.database import Database
from gateway.system.errors import InputError
from gateway.system.log import LogFormat, logging_to_stderr
from gateway.system.notation import parse_endpoint
from gateway.system.processes import listen_on, running, take_stdin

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
    uplink = Uplink(os.fdopen(1, "wb", buffering=0, closefd=False), take_stdin())
    async with running(_serve(uplink, listener, state_dir)):
        await uplink.closed.wait()


def main(where: str, state_dir: str, log_format: str) -> None:
    if sys.platform == "linux":
        # A station that is stopped would not notice its pipe closing.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    with logging_to_stderr(layout=LogFormat(log_format)), _listener(where) as listener:
        asyncio.run(_live(listener, Path(state_dir)))


def _listener(where: str) -> socket.socket:
    if where.isdecimal():
        return socket.socket(fileno=int(where))
    try:
        return listen_on(parse_endpoint(where), "http.listen")
    except InputError as error:
        logging.getLogger("gateway.station").error("%s", error)
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
