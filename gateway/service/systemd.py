"""systemd's notify protocol, as in sd_notify(3). Without NOTIFY_SOCKET nothing is sent."""

import asyncio
import logging
import os
import socket
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from gateway.scan.cycle import Scan
from gateway.system.log import printable

log = logging.getLogger(__name__)

_LONGEST_INTERVAL = 2.0
_FEEDS_PER_TIMEOUT = 4
_LONGEST_STATUS = 500


class Systemd:
    def __init__(self) -> None:
        # Taken out, so that no child speaks for this process.
        address, usec, pid = (
            os.environ.pop(name, "") for name in ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
        )
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._watched = usec.isdecimal() and int(usec) > 0 and pid in ("", str(os.getpid()))
        self._interval = _LONGEST_INTERVAL
        if self._watched:
            self._interval = min(self._interval, int(usec) / 1e6 / _FEEDS_PER_TIMEOUT)
        self._failing = False

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1", "STATUS=stopping")
        self._address = ""  # a reload that ends now must not say that all is ready

    @contextmanager
    def reloading(self) -> Iterator[None]:
        self._send("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        yield
        self.ready()

    async def keep_informed(self, scans: Callable[[], Collection[Scan]]) -> None:
        """Only a stuck scan starves the watchdog: a restart mends no device, and costs control."""
        while self._address:
            stuck, status = _condition(scans())
            feed = ["WATCHDOG=1"] if self._watched and not stuck else []
            self._send(*feed, f"STATUS={printable(status)[:_LONGEST_STATUS]}")
            await asyncio.sleep(self._interval)

    def _send(self, *lines: str) -> None:
        if sys.platform != "win32" and self._address:
            try:
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                    manager.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)
                self._failing = False
            except OSError as error:
                if not self._failing:
                    log.warning("systemd cannot be notified, and control goes on: %s", error)
                self._failing = True


def _condition(scans: Collection[Scan]) -> tuple[bool, str]:
    """Whether any scan is stuck, and a line for `systemctl status`."""
    snapshots = [scan.snapshot() for scan in scans]
    stuck = [f"scan {each.name} is stuck" for each in snapshots if each.stuck]
    down = {link.name for scan in scans for link in scan.program.links if link.problem}
    cycles, skipped = sum(scan.cycles for scan in scans), sum(scan.overruns for scan in scans)
    parts = [*stuck, f"{cycles} cycles, {skipped} ticks skipped"]
    return bool(stuck), "; ".join(parts + [f"device {name} is down" for name in sorted(down)])
