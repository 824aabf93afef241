"""Ticks with absolute deadlines on the monotonic clock."""

import asyncio
import ctypes
import math
import os
import sys
import time
from typing import Protocol

from gateway.system.clock import now

_TFD_TIMER_ABSTIME = 1
_ROUNDING = 1e-6  # of a period: in virtual time, a cycle can end exactly on a deadline


class Clock(Protocol):
    def now(self) -> float: ...

    async def sleep_until(self, deadline: float) -> None: ...

    def close(self) -> None: ...


class PortableClock:
    """The event loop's own timer, which wakes a millisecond or two late."""

    def now(self) -> float:
        return now()

    async def sleep_until(self, deadline: float) -> None:
        await asyncio.sleep(deadline - self.now())

    def close(self) -> None:
        pass


class TimerFdClock(PortableClock):
    """Linux's timerfd, which Python wraps only from 3.13 on."""

    def __init__(self) -> None:
        self._libc = ctypes.CDLL(None, use_errno=True)
        self._fd = -1
        if sys.platform == "linux":
            flags = os.O_NONBLOCK | os.O_CLOEXEC
            self._fd = self._checked(self._libc.timerfd_create(time.CLOCK_MONOTONIC, flags))
        self._expired = asyncio.Event()
        asyncio.get_running_loop().add_reader(self._fd, self._on_expiry)

    async def sleep_until(self, deadline: float) -> None:
        itimerspec = (ctypes.c_long * 4)(0, 0, *divmod(math.ceil(deadline * 1e9), 10**9))
        self._expired.clear()
        self._checked(self._libc.timerfd_settime(self._fd, _TFD_TIMER_ABSTIME, itimerspec, None))
        await self._expired.wait()

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._fd)
        os.close(self._fd)

    def _on_expiry(self) -> None:
        os.read(self._fd, 8)
        self._expired.set()

    @staticmethod
    def _checked(result: int) -> int:
        if result < 0:
            raise OSError(ctypes.get_errno(), "timerfd failed")
        return result


def best_clock() -> Clock:
    return TimerFdClock() if sys.platform == "linux" else PortableClock()


class Ticker:
    """Tick n is due n periods after the first. One that is missed is counted, never made up."""

    def __init__(self, period: float, clock: Clock) -> None:
        self.skipped = 0
        self.lateness = 0.0
        """Of the last wake-up, in seconds."""
        self._period, self._clock = period, clock
        self._origin = clock.now()
        self._last = -1

    async def wait(self) -> int:
        """Sleep until the next deadline that is still ahead, and return the tick's number."""
        ahead = math.ceil(self._periods() - _ROUNDING)
        tick = 0 if self._last < 0 else max(self._last + 1, ahead)
        await self._clock.sleep_until(self._origin + tick * self._period)
        self.lateness = max(0.0, self._clock.now() - self._origin - tick * self._period)
        self.skipped += tick - self._last - 1
        self._last = tick
        return self.latest()

    def latest(self) -> int:
        """The last tick that is due. Any before it that `wait` has not given are skipped."""
        tick = max(self._last, math.floor(self._periods() + _ROUNDING))
        self.skipped += tick - self._last
        self._last = tick
        return tick

    def _periods(self) -> float:
        return (self._clock.now() - self._origin) / self._period
