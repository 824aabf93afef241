"""The service's time, which is its event loop's, and the pauses of this process."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

_LOOK_EVERY = 0.05
_JITTER = 0.01


def now() -> float:
    """The monotonic clock; in a simulation, the virtual one."""
    return asyncio.get_running_loop().time()


@asynccontextmanager
async def patient_timeout(seconds: float) -> AsyncIterator[asyncio.Timeout]:
    """As `asyncio.timeout`, but a pause of this process is not held against the other side."""
    loop = asyncio.get_running_loop()
    due = loop.time() + seconds

    def expire() -> None:
        # If this call is late, the reply may be here unread.
        if timeout.when() is None:
            timeout.reschedule(loop.time() + min(loop.time() - due, seconds))

    async with asyncio.timeout(None) as timeout:
        timer = loop.call_at(due, expire)
        try:
            yield timeout
        finally:
            timer.cancel()


class Pauses:
    """Adds up the time for which this process did not run, by how late its timers are."""

    resolution = _LOOK_EVERY
    """By which it may fall short for each pause."""

    def __init__(self) -> None:
        self._total = 0.0
        self._timer: asyncio.TimerHandle | None = None

    @property
    def total(self) -> float:
        return self._total + self._overdue()

    def add(self, lateness: float) -> None:
        self._total += lateness if lateness > _JITTER else 0.0

    @contextmanager
    def watched(self) -> Iterator[None]:
        self._look()
        try:
            yield
        finally:
            assert self._timer is not None
            self._timer.cancel()
            self._total, self._timer = self.total, None

    def _look(self) -> None:
        self._total = self.total
        self._timer = asyncio.get_running_loop().call_later(_LOOK_EVERY, self._look)

    def _overdue(self) -> float:
        lateness = now() - self._timer.when() if self._timer else 0.0
        return lateness if lateness > _JITTER else 0.0
