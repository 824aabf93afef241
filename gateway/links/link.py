"""What a scan needs from a protocol, and the reconnection that all protocols share."""

import asyncio
import logging
import os
import struct
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from socket import SO_LINGER, SOL_SOCKET
from typing import Generic, Protocol, TypeVar

import numpy as np

from controllers.arrays import Floats, Indexes
from gateway.clock import Pauses, now, patient_timeout
from gateway.histogram import Histogram
from gateway.notation import format_duration
from gateway.processes import wait_at_most

log = logging.getLogger(__name__)

Reply = TypeVar("Reply")

NEVER = 86400.0
"""For asyncua's own timers, which would blame a device for a pause of this process."""

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 0.8
CLOSED = "the device closed the connection"
_MOST_EXCUSES = 2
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
        self.hung_up = False
        """It ended in a way that says nothing against the device."""
        self.on_trial = False
        """However it ends now, that counts as a hang-up."""
        self.failed = asyncio.Event()
        self._device = device
        self._waiting: set[asyncio.Timeout] = set()

    def fail(self, problem: str, *, hung_up: bool = False) -> LinkError:
        """Keep the first cause, and end the wait of every request in flight."""
        if not self.problem:
            self.problem, self.hung_up = problem, hung_up or self.on_trial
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
        try:
            async with patient_timeout(seconds) as timeout:
                self._waiting.add(timeout)
                try:
                    reply = await send()
                finally:
                    self._waiting.discard(timeout)
        except (Exception, asyncio.CancelledError) as error:  # a malformed reply can raise anything
            _pass_on_cancellation()
            if timeout.expired() or isinstance(error, asyncio.CancelledError):
                raise self.fail(no_reply(seconds)) from None
            raise self.fail(self.explain(error), hung_up=self.is_hang_up(error)) from None
        _pass_on_cancellation()
        return reply

    def explain(self, error: Exception) -> str:
        return describe(error)

    def is_hang_up(self, error: Exception) -> bool:
        return isinstance(error, ConnectionError)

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
        async with patient_timeout(seconds):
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
    """A device. While it is down, requests fail at once, so it costs a scan one timeout only.

    Many devices hang up on an idle client. One that does is down only if it cannot be redialled.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.tried = asyncio.Event()
        """Set when the first attempt to connect has ended, either way."""
        self.connections = 0
        """How many times the device has come up."""
        self._stats = LinkStats()
        self._connection: Session | None = None
        self._last_problem = "not connected yet"
        self._trials = self._excused = 0
        self._wanted, self._redialled = asyncio.Event(), asyncio.Event()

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
        if self.redialling:
            return None
        return self._connection.problem if self._connection else self._last_problem

    @property
    def redialling(self) -> bool:
        return self._connection is not None and self._connection.hung_up

    async def redial(self) -> None:
        """If the device has hung up, return when it is connected again or known to be down."""
        if self.redialling:
            self._wanted.set()
            self._redialled.clear()
            await self._redialled.wait()

    def stop_redialling(self) -> None:
        """For a device that hangs up on requests. It counts as down, and is retried at leisure."""
        if self._connection and self.redialling:
            self._note_down(self._connection)

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """For a request that the device may not survive, and that no loop depends on."""
        self._set_trials(+1)
        try:
            yield
        finally:
            self._set_trials(-1)

    @property
    def has_failed_trial(self) -> bool:
        return (
            self.redialling and self._connection is not None and self._connection.problem != CLOSED
        )

    def stats(self) -> LinkStats:
        times = self._stats.request_time.copy()
        return replace(self._stats, reconnects=max(self.connections - 1, 0), request_time=times)

    def connection(self) -> Session:
        if self._connection is None or self.redialling or self.problem:
            raise DownError(self.name)
        return self._connection

    async def connected(self) -> Session:
        """Raises DownError."""
        await self.redial()
        return self.connection()

    async def keep_connected(self) -> None:
        """Connect and reconnect until cancelled, with one connection at a time."""
        delay = _FIRST_RETRY
        try:
            while True:
                started, is_redial = now(), self.redialling
                was_used = await self._use(connection := self._new_connection())
                if self.redialling:
                    # One call unasked finds a device that has gone. More would only keep it busy.
                    is_due = was_used or self._excused or not is_redial
                    unasked = connection.least_rest if is_due else None
                    await wait_at_most(self._wanted, unasked)
                if (took := now() - started) > _STEADY_AFTER:
                    delay = _FIRST_RETRY
                if not self.redialling:
                    await asyncio.sleep(max(delay - took, connection.least_rest))
                    delay = min(2 * delay, _LONGEST_RETRY)
        finally:
            self._connection, self._last_problem = None, "stopped"
            self.tried.set()
            self._redialled.set()

    async def _use(self, connection: Session) -> bool:
        """Returns whether any request went over it, beyond those that open it."""
        requests = None
        try:
            await self._open(connection)
            if not self.redialling:
                log.info("device %s is up", self.name)
            self._connection, requests = connection, self._stats.requests
            self.connections += 1
            self._set_trials(0)
            self._end_attempt()
            await connection.watch()
        except LinkError as error:
            connection.fail(str(error))
        finally:
            is_hang_up = self._connection is connection and connection.hung_up
            if connection.problem and not (is_hang_up or self._excused):
                self._note_down(connection)
            await connection.close()
        return requests is not None and self._stats.requests > requests

    async def _open(self, connection: Session) -> None:
        """A device may give up on a gateway that pauses in mid-call, and is not down for that."""
        pauses, excused, self._excused = Pauses(), self._excused, 0
        try:
            with pauses.watched():
                await connection.open()
        except LinkError:
            if pauses.total > Pauses.resolution and excused < _MOST_EXCUSES:
                self._excused = excused + 1
            raise

    def _set_trials(self, change: int) -> None:
        self._trials += change
        if self._connection:
            self._connection.on_trial = self._trials > 0

    def _note_down(self, connection: Session) -> None:
        if self._connection or not self.tried.is_set():
            log.warning("device %s is down: %s", self.name, connection.problem)
        self._connection, self._last_problem = None, str(connection.problem)
        self._end_attempt()
        self._wanted.set()

    def _end_attempt(self) -> None:
        self._wanted.clear()
        self._redialled.set()
        self.tried.set()
