"""The running gateway: state, links, scans and the station, started and stopped in order."""

import asyncio
import gc
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.ipc.keeper import keep_station
from gateway.ipc.messages import RefusalError
from gateway.service.gateway import Gateway
from gateway.service.loading import load
from gateway.service.saved_state import read_at_start, read_when_possible, save_at_end
from gateway.service.systemd import Systemd
from gateway.storage.database import Database
from gateway.storage.journal import Outbox
from gateway.storage.lock import sole_user_of
from gateway.system.log import LogFormat, handling
from gateway.system.notation import Endpoint
from gateway.system.processes import listen_on, running, wait_at_most
from gateway.system.scheduling import prioritise_this_thread

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    shadow: bool = False
    listen: Endpoint | None = None
    duration: float | None = None
    log_format: LogFormat = LogFormat.TEXT
    priority: int | None = None
    cpu: int | None = None
    state_dir: Path | None = None


async def serve(
    path: Path,
    options: Options,
    stop: asyncio.Event,
    hangup: asyncio.Event,
    announce: Callable[[str], None],
) -> None:
    """Control until `stop` is set or the time is over. The outputs then stay where they are."""
    loaded = load(path, shadow=options.shadow)
    http = loaded.config.http
    folder = options.state_dir or loaded.config.state_dir
    # A shadow may run beside the gateway that it rehearses, and must leave it no settings.
    folder = folder / "shadow" if options.shadow else folder
    setting = "--listen" if options.listen else f"http.listen in {path}"
    database, outbox = Database(folder), Outbox()
    with (
        sole_user_of(folder),
        listen_on(options.listen or http.listen, setting) as listener,
        handling(outbox, "gateway"),
    ):
        url = f"{'https' if http.tls else 'http'}://{Endpoint(*listener.getsockname()[:2])}"
        how = " as a shadow, which never writes" if options.shadow else ""
        log.info("running %s%s; console and metrics at %s", path, how, url)
        if exposure := http.exposure(Endpoint(*listener.getsockname()[:2])):
            log.warning("%s", exposure)
        gateway = Gateway(path, loaded, outbox)
        del loaded  # or it would outlive a reload
        async with on_saved_state(gateway, database, outbox):
            # A full collection over the libraries' objects would take several ticks.
            gc.collect()
            gc.freeze()
            prioritise_this_thread(options.priority, options.cpu)
            announce(url)
            await _until_stopped(gateway, listener, folder, options, stop, hangup)


@asynccontextmanager
async def on_saved_state(
    gateway: Gateway, database: Database, outbox: Outbox
) -> AsyncIterator[None]:
    """Run the gateway from what the database holds, and put there what it has at the end."""
    settings, gateway.unread = read_at_start(database, gateway.config)
    async with gateway.running(settings), running(read_when_possible(database, gateway)):
        yield
    gateway.operations.finish()
    log.info("stopped; the outputs stay at their last values")
    save_at_end(database, gateway, outbox)


async def _until_stopped(
    gateway: Gateway,
    listener: socket.socket,
    folder: Path,
    options: Options,
    stop: asyncio.Event,
    hangup: asyncio.Event,
) -> None:
    systemd = Systemd()

    async def reload_on_hangup() -> None:
        while await hangup.wait():
            hangup.clear()
            with systemd.reloading(), suppress(RefusalError):  # it is logged
                await gateway.reload("SIGHUP")

    station = keep_station(listener, folder, options.log_format, gateway.answer)
    reports = systemd.keep_informed(lambda: gateway.scans.values())
    async with running(station, reload_on_hangup(), reports):
        systemd.ready()
        await wait_at_most(stop, options.duration)
        systemd.stopping()
        await gateway.stop_writing()
