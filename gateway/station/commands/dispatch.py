"""Checks an operator's command, and passes it to the scan process."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

from controllers import Loop
from gateway.config.loop_tables import TargetMode
from gateway.config.values import Number, Table
from gateway.ipc.messages import Change, Refusal, RefusalError, Reload
from gateway.station.commands.gains import judged
from gateway.station.commands.users import User
from gateway.station.state import Latest
from gateway.storage.edits import Edits

_MOST_WAITING = 32
_EXPIRY, _LONGEST_ANSWER = 2.0, 10.0

CarryOut = Callable[[Change | Reload, float | None], Awaitable[dict[str, Any]]]
"""Is given a timeout too, and returns once the change is made and in the journal."""


class LoopCommand(Table):
    mode: TargetMode | None = None
    setpoint: Number | None = None
    output: Number | None = None
    gains: dict[str, Any] | None = None


class Commands:
    """Each method raises RefusalError."""

    def __init__(self, latest: Latest, carry_out: CarryOut) -> None:
        self._latest, self._carry_out = latest, carry_out
        self._turn, self._edits = asyncio.Lock(), Edits()
        self._waiting = 0
        self._reloading = False

    async def change(self, user: User, loop: str, command: LoopCommand) -> list[str]:
        """Returns what the user must know of a change that is made."""
        if command.gains is None:
            return await self._change(user, loop, command)
        user.require_engineer("change gains")
        # One at a time, since each starts from the gains that the one before has left.
        async with self._counted(), self._turn:
            return await self._change(user, loop, command)

    async def reload(self, user: User) -> dict[str, Any]:
        """Returns what has changed, and the file's warnings."""
        user.require_engineer("reload")
        self._latest.require_fresh()
        if self._reloading:
            raise RefusalError(Refusal.BUSY, "a reload is under way")
        self._reloading = True
        try:
            return await self._carry_out(Reload(user.name), None)
        finally:
            self._reloading = False

    async def _change(self, user: User, loop: str, command: LoopCommand) -> list[str]:
        latest = self._latest
        latest.require_fresh()
        latest.require_loop(loop)
        _check_ratio(latest.loops[loop], command.setpoint)
        generation = latest.snapshot.generation
        gains = command.gains
        controller, warnings = await judged(latest, loop, gains) if gains else (None, [])
        on_disk = await self._edits.table_of(loop, latest.layout.file)
        fields = command.mode, command.setpoint, command.output, controller, on_disk
        change = Change(user.name, loop, time.monotonic() + _EXPIRY, generation, *fields)
        async with self._counted():
            await self._carry_out(change, _LONGEST_ANSWER)
        return warnings

    @asynccontextmanager
    async def _counted(self) -> AsyncIterator[None]:
        if self._waiting >= _MOST_WAITING:
            raise RefusalError(Refusal.BUSY, f"{_MOST_WAITING} changes are waiting already")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1


def _check_ratio(loop: Loop, setpoint: float | None) -> None:
    """The likely mistake is a setpoint in the PV's units, so the refusal says what is meant."""
    if loop.ratio and setpoint is not None:
        try:
            loop.setpoint_limits.check(setpoint)
        except ValueError as error:
            meaning = f"the setpoint of {loop.name} is its ratio to {loop.ratio.of}"
            raise RefusalError(Refusal.INVALID, f"{error}; {meaning}") from None
