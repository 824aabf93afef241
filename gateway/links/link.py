"""What a scan needs from a protocol, and the reconnection that all protocols share."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from controllers.arrays import Floats, Indexes
from gateway.links.connection import (
    CLOSED,
    FIRST_RETRY,
    Connection,
    DownError,
    LinkError,
    LinkStats,
)
from gateway.system.clock import Pauses, now
from gateway.system.processes import wait_at_most

log = logging.getLogger(__name__)

_LONGEST_RETRY = 0.8
_MOST_PAUSE_RETRIES = 2
_STEADY_AFTER = 5.0
"""A connection that lasted this long starts the back-off anew."""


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
        self._trials = self._pause_retries = 0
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
        delay = FIRST_RETRY
        try:
            while True:
                started, is_redial = now(), self.redialling
                was_used = await self._use(connection := self._new_connection())
                if self.redialling:
                    # One call unasked finds a device that has gone. More would only keep it busy.
                    is_due = was_used or self._pause_retries or not is_redial
                    unasked = connection.least_rest if is_due else None
                    await wait_at_most(self._wanted, unasked)
                if (took := now() - started) > _STEADY_AFTER:
                    delay = FIRST_RETRY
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
            if connection.problem and not (is_hang_up or self._pause_retries):
                self._note_down(connection)
            await connection.close()
        return requests is not None and self._stats.requests > requests

    async def _open(self, connection: Session) -> None:
        """A device may give up on a gateway that pauses in mid-call, and is not down for that."""
        pauses, retries, self._pause_retries = Pauses(), self._pause_retries, 0
        try:
            with pauses.watched():
                await connection.open()
        except LinkError:
            may_be_ours = connection.hung_up or pauses.total > Pauses.resolution
            is_known_down = self.tried.is_set() and not self.redialling
            if may_be_ours and not is_known_down and retries < _MOST_PAUSE_RETRIES:
                self._pause_retries = retries + 1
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
