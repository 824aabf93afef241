"""One connection to a device, from its opening to its first failure."""

import asyncio
import os
import struct
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from socket import SO_LINGER, SOL_SOCKET
from typing import TypeVar

from gateway.system.clock import patient_timeout
from gateway.system.histogram import Histogram
from gateway.system.notation import format_duration

Reply = TypeVar("Reply")

NEVER = 86400.0
"""For asyncua's own timers, which would blame a device for a pause of this process."""
CLOSED = "the device closed the connection"
FIRST_RETRY = 0.1
_LONGEST_TEXT = 500


class LinkError(Exception):
    """A request got no usable answer, or was not sent."""


@dataclass(slots=True)
class LinkStats:
    requests: int = 0
    errors: int = 0
    """Requests that got no answer, or were refused as a whole."""
    reconnects: int = 0
    request_time: Histogram = field(default_factory=Histogram)
    """Of those that were answered."""


class DownError(LinkError):
    def __init__(self, device: str) -> None:
        super().__init__(f"device {device} is down")


class TooOldError(LinkError):
    def __init__(self) -> None:
        super().__init__("the value was too old to send")


class Connection(ABC):
    """Used until its first failure and never again."""

    least_rest = FIRST_RETRY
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
