"""The running gateway: links, scans and the station, started and stopped in order."""

import asyncio
import gc
import logging
import socket

from gateway.config import Config
from gateway.processes import running, wait_at_most
from gateway.scan.cycle import Scan
from gateway.scan.devices import link_to
from gateway.scan.plan import plan_scans
from gateway.snapshot import Snapshot
from gateway.station.keeper import keep_station

log = logging.getLogger(__name__)


async def serve(
    config: Config, listener: socket.socket, stop: asyncio.Event, duration: float | None
) -> None:
    """Control until `stop` is set or `duration` is over. The outputs then stay where they are."""
    plans = plan_scans(config)
    used = {name for plan in plans for name in plan.devices}
    links = {name: link_to(name, device) for name, device in config.devices.items() if name in used}
    scans = [Scan(plan, config, links) for plan in plans]

    def snapshot(station_restarts: int) -> Snapshot:
        devices = {name: link.problem for name, link in links.items()}
        return Snapshot([scan.snapshot() for scan in scans], devices, station_restarts)

    # A full collection over the libraries' objects would take several ticks.
    gc.collect()
    gc.freeze()
    async with (
        running(
            keep_station(listener, snapshot), *(link.keep_connected() for link in links.values())
        ),
        running(*(scan.run() for scan in scans)),
    ):
        await wait_at_most(stop, duration)
        await asyncio.gather(*(scan.stop_writing() for scan in scans))
    log.info("stopped; the outputs stay at their last values")
