"""One open socket or serial port, with one request on it at a time.

The next request leaves from the callback that receives a reply. Waking a task for each would cost
more than the exchange itself.
"""

import asyncio
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, Protocol

from gateway.links.connection import CLOSED, LinkError, LinkStats, TooOldError, no_reply, reset
from gateway.links.modbus.framing import RtuFraming, TcpFraming, WrongReplyError
from gateway.links.modbus.pdu import EXCEPTION_FLAG, RefusedError, Request
from gateway.links.modbus.settings import LineSettings, UnitSettings

Answer = bytes | LinkError
_FRAME_BYTES = 3


class Unit(Protocol):
    settings: UnitSettings
    stats: LinkStats
    problem: str | None
    has_answered: bool

    def fail(self, problem: str, *, hung_up: bool = False) -> LinkError: ...


@dataclass(slots=True)
class _Job:
    unit: Unit
    requests: Sequence[Request]
    deadline: float
    done: asyncio.Future[None]
    answers: list[Answer] = field(default_factory=list)

    def finish(self, error: LinkError | None = None) -> None:
        if error:
            self.answers += [error] * (len(self.requests) - len(self.answers))
        if not self.done.done():
            self.done.set_result(None)


class Wire(asyncio.BufferedProtocol):
    def __init__(self, line: LineSettings, in_doubt: set[int]) -> None:
        """`in_doubt` gets each unit whose reply may still be under way."""
        self.units: set[Unit] = set()
        self.problem: str | None = None
        self.framing = RtuFraming() if line.is_rtu else TcpFraming()
        self._in_doubt = in_doubt
        self._byte_time = line.byte_time
        self._frame_gap = 0.0 if line.url.endpoint else line.frame_gap
        self._loop = asyncio.get_running_loop()
        self._transport: Any = None
        self._buffer = memoryview(bytearray(4096))
        self._queue: deque[_Job] = deque()
        self._job: _Job | None = None
        self._request: Request | None = None
        self._opened = monotonic()
        self._sent = self._reply_due = self._quiet_since = self._last_pause = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._alarm = math.inf
        self._silent: set[int] = set()
        """The units that timed out since the last reply of any."""

    @property
    def in_use(self) -> bool:
        return any(unit.has_answered and not unit.problem for unit in self.units)

    async def ask(self, unit: Unit, requests: Sequence[Request], deadline: float) -> list[Answer]:
        """An answer for each request. The jobs of several callers take turns."""
        job = _Job(unit, requests, deadline, self._loop.create_future())
        self._queue.append(job)
        self._send_next()
        await job.done
        return job.answers

    def close(self, problem: str, *, hung_up: bool = False) -> None:
        self.problem = self.problem or problem
        for unit in self.units:
            unit.fail(self.problem, hung_up=hung_up)
        if self._job:
            self._give_up(self._job, self.problem)
        self._send_next()
        if self._timer:
            self._timer.cancel()
        if self._transport and self._in_doubt:
            reset(self._transport)
        elif self._transport:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self._opened = transport, monotonic()
        if self.problem:
            self._transport.abort()
        self._send_next()

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.close(CLOSED, hung_up=True)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(self._buffer[:nbytes].tobytes())

    def data_received(self, data: bytes) -> None:
        job = self._job
        try:
            reply = self.framing.receive(data, job.unit.settings.id if job else 0, self._request)
        except LinkError as error:
            if job and isinstance(error, WrongReplyError):
                self._give_up(job, str(error))
            else:
                self.close(str(error))
        else:
            if job and reply:
                self._take(job, reply)
        self._send_next()

    def _take(self, job: _Job, reply: bytes) -> None:
        unit, answer = job.unit, RefusedError(reply[1]) if reply[0] & EXCEPTION_FLAG else reply
        self._quiet_since = monotonic()
        self._silent.clear()
        if isinstance(answer, RefusedError):
            if answer.unit_is_away:
                self._give_up(job, str(answer))
                return
            unit.stats.errors += 1
        unit.stats.request_time.observe(self._quiet_since - self._sent)
        self._job = self._request = None
        job.answers.append(answer)
        if len(job.answers) < len(job.requests):
            self._queue.append(job)
        else:
            job.finish()

    def _give_up(self, job: _Job, problem: str) -> None:
        self._job = self._request = None
        self._quiet_since = monotonic()
        self._in_doubt.add(job.unit.settings.id)
        job.unit.stats.errors += 1
        job.finish(job.unit.fail(problem))
        for twin in self.units:  # two device tables can name one unit
            if twin.settings.id == job.unit.settings.id:
                twin.fail(problem)

    def _send_next(self) -> None:
        while self._queue and self._job is None:
            job, now = self._queue[0], monotonic()
            unit = job.unit.settings
            if problem := job.unit.problem or self.problem:
                job.finish(job.unit.fail(problem))
            elif now > job.deadline:
                job.finish(TooOldError())
            elif job.requests and not job.done.done():
                pause = max(unit.pause, self._last_pause, self._frame_gap)
                earliest = max(self._quiet_since + pause, self._opened + unit.pause_after_connect)
                if now < earliest:
                    self._wake_at(earliest)
                    return
                if self._transport is None:
                    return
                self._send(job, now)
            else:
                job.finish()
            self._queue.popleft()

    def _send(self, job: _Job, now: float) -> None:
        unit, request = job.unit.settings, job.requests[len(job.answers)]
        self._job, self._request, self._sent, self._last_pause = job, request, now, unit.pause
        travel = self._byte_time * (len(request.pdu) + request.reply_size + 2 * _FRAME_BYTES)
        self._reply_due = now + unit.timeout + travel
        job.unit.stats.requests += 1
        self._transport.write(self.framing.frame(unit.id, request))
        self._wake_at(self._reply_due)

    def _wake_at(self, when: float) -> None:
        """One timer serves many requests: it is moved only when it would be too late."""
        if when < self._alarm:
            if self._timer:
                self._timer.cancel()
            self._alarm, self._timer = when, self._loop.call_later(when - monotonic(), self._wake)

    def _wake(self) -> None:
        self._alarm, now = math.inf, monotonic()
        if (job := self._job) is None:
            self._send_next()
        elif now < self._reply_due:
            self._wake_at(self._reply_due)
        else:
            # If this call is late, our own process was held up, and the reply may be here unread.
            grace = min(now - self._reply_due, job.unit.settings.timeout)
            self._loop.call_later(grace, self._expire, self._sent)

    def _expire(self, sent: float) -> None:
        if (job := self._job) is None or sent != self._sent:
            return
        unit = job.unit.settings
        self._give_up(job, problem := no_reply(unit.timeout))
        # With every unit silent, the socket itself may be dead.
        if unit.id in self._silent and not self.in_use:
            self.close(problem)
        self._silent.add(unit.id)
        self._send_next()
