"""Long work in the scan process goes in slices, so that no tick waits for it."""

import asyncio
import gc
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import TypeVar

from gateway.system.clock import now

Result = TypeVar("Result")

_SLICE = 0.0005
# A real pause, and not one turn of the event loop: a cycle takes a turn for every request.
_PAUSE = 0.002


class Pace:
    def __init__(self) -> None:
        self._since = now()

    async def yield_if_due(self) -> None:
        """Let the scans run, if this task has had a slice since it last did."""
        if now() - self._since > _SLICE:
            await asyncio.sleep(_PAUSE)
            self._since = now()


async def in_slices(work: Callable[..., Result], *arguments: object) -> Result:
    """For code that cannot `yield_if_due`. It must be safe to run on another thread.

    A thread alone would not do: after each system call, a scan would wait 5 ms for the interpreter.
    """
    since = time.monotonic()

    def on_each_call(*_: object) -> None:
        nonlocal since
        if time.monotonic() - since > _SLICE:
            time.sleep(_PAUSE)
            since = time.monotonic()

    def paced() -> Result:
        sys.setprofile(on_each_call)
        try:
            return work(*arguments)
        finally:
            sys.setprofile(None)

    return await asyncio.to_thread(paced)


@contextmanager
def without_collections() -> Iterator[None]:
    """For loading a file. It makes no circles, and looking for them takes a third of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@asynccontextmanager
async def without_full_collections() -> AsyncIterator[None]:
    """For making many lasting objects, which are then exempt. A collection cannot be sliced."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, 2**30)
    try:
        yield
        gc.freeze()
    finally:
        gc.set_threshold(young, middle, old)
