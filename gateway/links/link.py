"""What a scan needs from a protocol, and the reconnection that all protocols share."""

import asyncio
import logging
import os
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from socket import SO_LINGER, SOL_SOCKET
from typing import Generic, Protocol, TypeVar

import numpy as np

from controllers.arrays import Floats, Indexes
from gateway.histogram import Histogram
from gateway.notation import format_duration

log = logging.getLogger(__name__)

Reply = TypeVar("Reply")

NEVER = 86400.0
"""For asyncua's own timers, which would blame a device for a pause of this process."""

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 0.8
_LONGEST_TEXT = 500
_STEADY_AFTER = 5.0
"""A connection that lasted this long starts the back-off anew."""


class LinkError(Exception):
    """A request got no usable answer, or was not sent."""


class Outcome:
    """One value for each point of a read or write. Each that failed is NaN and has a problem."""

    def __init__(self, size: int) -> None:
        self.values = np.full(size, np.nan)
        self.problems: dict[int, str] = {}

    def fail(self, points: Iterable[int], problem: object) -> None:
        self.problems.update(dict.fromkeys(points, str(problem)))

    def take(self, points: Indexes, part: "Outcome") -> None:
        """`part` is the outcome for `points`."""
        self.values[points] = part.values
        if part.problems:
            numbers = points.tolist()
            self.problems |= {numbers[at]: why for at, why in part.problems.items()}


@dataclass(slots=True)
class LinkStats:
    requests: int = 0
    errors: int = 0
    """Requests that got no answer, or were refused as a whole."""
    reconnects: int = 0
    request_time: Histogram = field(default_factory=Histogram)
    """Of those that were answered."""


class Reader(Protocol):
    async def read(self) -> Outcome:
        """Read all points in as few requests as the device allows. Never raises."""
        ...


class Writer(Protocol):
    async def write(self, values: Floats, deadline: float) -> Outcome:
        """Write those that are not NaN, once, and not after `deadline` on the monotonic clock.

        The outcome holds the values as the device got them, after rounding. Never raises.
        """
        ...


class DownError(LinkError):
    def __init__(self, device: str) -> None:
        super().__init__(f"device {device} is down")


class TooOldError(LinkError):
    def __init__(self) -> None:
        super().__init__("the value was too old to send")


class Connection(ABC):
    """Used until its first failure and never again."""

    least_rest = _FIRST_RETRY
    """Before the next attempt."""

    def __init__(self, device: str, stats: LinkStats) -> None:
        self.stats = stats
        self.problem: str | None = None
        self.failed = asyncio.Event()
        self._device = device
        self._waiting: set[asyncio.Timeout] = set()

    def fail(self, problem: str) -> LinkError:
        """Keep the first cause, and end the wait of every request in flight."""
        self.problem = self.problem or problem
        self.failed.set()
        for timeout in self._waiting:
            if not timeout.expired():
                timeout.reschedule(0)
        return DownError(self._device)

    def check_up(self) -> None:
        if self.problem:
            raise DownError(self._device)

    async def exchange(self, send: Callable[[], Awaitable[Reply]], seconds: float) -> Reply:
        """Send a request, and wait `seconds` for its reply."""
        self.check_up()
        self._waiting.add(timeout := asyncio.timeout(None))
        loop = asyncio.get_running_loop()
        due = loop.time() + seconds

        def expire() -> None:
            # If this call is late, our own process was held up, and the reply may be here unread.
            if not self.problem:
                timeout.reschedule(loop.time() + min(loop.time() - due, seconds))

        timer = loop.call_at(due, expire)
        try:
            async with timeout:
                reply = await send()
        except (Exception, asyncio.CancelledError) as error:  # a malformed reply can raise anything
            _pass_on_cancellation()
            self._waiting.discard(timeout)
            if timeout.expired() or isinstance(error, asyncio.CancelledError):
                raise self.fail(no_reply(seconds)) from None
            raise self.fail(self.explain(error)) from None
        finally:
            timer.cancel()
            self._waiting.discard(timeout)
        _pass_on_cancellation()
        return reply

    def explain(self, error: Exception) -> str:
        return describe(error)

    @abstractmethod
    async def open(self) -> None:
        """Connect, and see the device answer. Raises LinkError."""

    async def watch(self) -> None:
        """Return, or raise LinkError, once the connection has failed."""
        await self.failed.wait()

    @abstractmethod
    async def close(self) -> None: ...


async def promptly(step: Awaitable[Reply], seconds: float) -> Reply:
    """Raises LinkError when the time is up."""
    try:
        async with asyncio.timeout(seconds):
            return await step
    except (TimeoutError, asyncio.CancelledError):
        _pass_on_cancellation()
        raise LinkError(no_reply(seconds)) from None


def _pass_on_cancellation() -> None:
    """Only the task knows whether it was cancelled.

    When a reply and a cancellation meet, asyncua on Python 3.11 either swallows the cancellation,
    or raises a subclass that `asyncio.timeout` lets through, which would end a scan without a word.
    """
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def reset(transport: asyncio.Transport) -> None:
    """Close it for good. Otherwise the system would deliver an old write when a cable is mended."""
    with suppress(AttributeError, OSError):  # it is a serial port, or closed
        no_lingering = struct.pack("ii", 1, 0)
        transport.get_extra_info("socket").setsockopt(SOL_SOCKET, SO_LINGER, no_lingering)
    transport.abort()


def no_reply(seconds: float) -> str:
    return f"no reply within {format_duration(seconds)}"


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    # The text may come from the device.
    words = "".join(each if each.isprintable() else " " for each in str(error)[:_LONGEST_TEXT])
    return " ".join(words.split()) or type(error).__name__


Point = TypeVar("Point")
Session = TypeVar("Session", bound=Connection)


class Link(ABC, Generic[Point, Session]):
    """A device. While it is down, requests fail at once, so it costs a scan one timeout only."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.tried = asyncio.Event()
        """Set when the first attempt to connect has ended, either way."""
        self.connections = 0
        """How many times the device has come up."""
        self._stats = LinkStats()
        self._connection: Session | None = None
        self._last_problem = "not connected yet"

    @abstractmethod
    def _new_connection(self) -> Session: ...

    @abstractmethod
    def reader(self, points: Sequence[Point]) -> Reader:
        """A reload calls this, and `writer`, from another thread while the link is in use."""

    @abstractmethod
    def writer(self, points: Sequence[Point], low: Floats, high: Floats) -> Writer:
        """Rounding to a point's type never takes a value past `low` or `high`."""

    @property
    def problem(self) -> str | None:
        return self._connection.problem if self._connection else self._last_problem

    def stats(self) -> LinkStats:
        times = self._stats.request_time.copy()
        return replace(self._stats, reconnects=max(self.connections - 1, 0), request_time=times)

    def connection(self) -> Session:
        if self._connection is None or self.problem:
            raise DownError(self.name)
        return self._connection

    async def keep_connected(self) -> None:
        """Connect and reconnect until cancelled, with one connection at a time."""
        delay = _FIRST_RETRY
        while True:
            started = time.monotonic()
            await self._use(connection := self._new_connection())
            if (took := time.monotonic() - started) > _STEADY_AFTER:
                delay = _FIRST_RETRY
            await asyncio.sleep(max(delay - took, connection.least_rest))
            delay = min(2 * delay, _LONGEST_RETRY)

    async def _use(self, connection: Session) -> None:
        try:
            await connection.open()
            self._connection = connection
            self.connections += 1
            log.info("device %s is up", self.name)
            self.tried.set()
            await connection.watch()
        except LinkError as error:
            connection.fail(str(error))
        finally:
            if connection.problem and (self._connection or not self.tried.is_set()):
                log.warning("device %s is down: %s", self.name, connection.problem)
            self._connection, self._last_problem = None, connection.problem or "stopped"
            self.tried.set()
            await connection.close()
