"""The one connection to a URL, which all units there share."""

import asyncio
import errno
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from time import monotonic

from pymodbus.transport.serialtransport import create_serial_connection

from gateway.links.connection import LinkError, describe
from gateway.links.modbus.settings import LineSettings, UnitSettings
from gateway.links.modbus.wire import Unit, Wire

_REST_AFTER_RETRY = 4
"""As a multiple of the time that the retry took: dead units get a fifth of a line."""


class Line:
    def __init__(self, settings: LineSettings) -> None:
        self.settings = settings
        self.in_doubt: set[int] = set()
        """The units that left a request unanswered. Its reply may yet come."""
        self._wire: Wire | None = None
        self._opening, self._retrying = asyncio.Lock(), asyncio.Lock()
        self._dead: set[int] = set()
        self._next_retry = 0.0

    async def join(self, unit: Unit) -> Wire:
        async with self._opening:
            if self._wire is None or self._wire.problem:
                self._wire = await self._open()
            self._wire.units.add(unit)
            return self._wire

    def leave(self, unit: Unit) -> None:
        if self._wire and unit in self._wire.units:
            self._wire.units.remove(unit)
            if not self._wire.units:
                self._wire.close("stopped")

    @asynccontextmanager
    async def greeting(self, unit: UnitSettings) -> AsyncIterator[None]:
        """Waiting for a dead unit blocks the line, so it is rationed while others are in use."""
        async with self._retrying if unit.id in self._dead else nullcontext():
            if unit.id in self._dead and self._in_use:
                await asyncio.sleep(self._next_retry - monotonic())
            started = monotonic()
            try:
                yield
            except LinkError:
                self._dead.add(unit.id)
                if self._in_use:
                    took = min(monotonic() - started, unit.timeout)
                    self._next_retry = monotonic() + _REST_AFTER_RETRY * took
                raise
            self._dead.discard(unit.id)

    @property
    def _in_use(self) -> bool:
        return self._wire is not None and self._wire.in_use

    async def _open(self) -> Wire:
        loop, line = asyncio.get_running_loop(), self.settings
        wire = Wire(line, self.in_doubt)
        try:
            if line.url.endpoint:
                await loop.create_connection(lambda: wire, *line.url.endpoint)
            else:
                parity = line.parity[0].upper()
                await create_serial_connection(
                    loop, lambda: wire, line.url.path, line.baud, 8, parity, line.stop_bits, 0
                )
        except Exception as error:  # pyserial passes on the errors of termios
            busy = getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY)
            cause = "another program has it open" if busy else describe(error)
            place = line.url.endpoint or line.url.path
            raise LinkError(f"cannot connect to {place}: {cause}") from None
        return wire
