"""What the long-running commands share: their port, their children, and being stopped."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, BinaryIO

from gateway.system.errors import InputError
from gateway.system.notation import Endpoint
from gateway.system.scheduling import put_behind


def listen_on(endpoint: Endpoint, setting: str) -> socket.socket:
    """Raises InputError, which names the `setting` to change."""
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        return socket.create_server(endpoint, family=family)
    except OSError as error:
        known = error.errno and error.errno > 0
        cause = str(error.strerror).partition(" (while")[0] if known else "unknown host"
        raise InputError(f"cannot listen on {endpoint}: {cause}; change {setting}") from None


def stop_event(*, with_stdin: bool = False) -> asyncio.Event:
    """An event that SIGINT and SIGTERM set; `with_stdin`, also the end of standard input."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()

    def set_from_outside() -> None:
        with suppress(RuntimeError):  # the loop has already ended
            loop.call_soon_threadsafe(stop.set)

    def wait_for_end_of(stdin: BinaryIO) -> None:
        with stdin, suppress(OSError):
            while stdin.read(1024):
                pass
        set_from_outside()

    if sys.platform == "win32":
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK):
            signal.signal(number, lambda *_: set_from_outside())
    else:
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop.set)
    if with_stdin:
        threading.Thread(target=wait_for_end_of, args=[take_stdin()], daemon=True).start()
    return stop


def take_stdin() -> BinaryIO:
    """For a thread to wait on. On Windows, a wait on descriptor 0 can hang a library's import."""
    taken = os.fdopen(os.dup(0), "rb")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    return taken


def hangup_event() -> asyncio.Event:
    """An event that SIGHUP sets, where there is one."""
    hangup = asyncio.Event()
    if sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
    return hangup


async def wait_at_most(event: asyncio.Event, seconds: float | None) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


def start_in(group: asyncio.TaskGroup, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
    """A task group passes over a CancelledError that a library lets out. Here it is a failure."""

    async def never_silently() -> None:
        try:
            await work
        except asyncio.CancelledError as error:
            if task.cancelling():
                raise
            raise RuntimeError("a task that must not end was cancelled from within") from error

    task = group.create_task(never_silently())
    task.add_done_callback(lambda _: work.close())  # it may never have begun
    return task


@asynccontextmanager
async def running(*work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run `work` while the context lasts. If any of it fails, so does the context."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [start_in(group, each) for each in work]
            yield
            for task in tasks:
                task.cancel()
    except ExceptionGroup as failures:
        if len(failures.exceptions) > 1:
            raise
        raise failures.exceptions[0] from None


@asynccontextmanager
async def child(
    module: str,
    *arguments: str,
    stop_timeout: float,
    stderr: int | None = None,
    pass_fds: Sequence[int] = (),
    niceness: int = 0,
) -> AsyncIterator[asyncio.subprocess.Process]:
    """Run a module that ends when its standard input does, as it will if this process is killed.

    Leaving the context asks it to end in that way, and kills it after `stop_timeout` seconds.
    """
    # In a group of its own, as Ctrl-C is for the parent, which stops its children in order.
    apart: dict[str, Any]
    if sys.platform == "win32":
        behind = subprocess.BELOW_NORMAL_PRIORITY_CLASS if niceness else 0
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | behind}
    else:
        apart = {"process_group": 0}  # not a session: Linux may weigh those alike, whatever is nice
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        "-P",  # a folder called "gateway" in the user's directory must not be imported
        "-m",
        module,
        *arguments,
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=stderr,
        pass_fds=pass_fds,
        **apart,
    )
    try:
        put_behind(process.pid, niceness)
        yield process
    finally:
        assert process.stdin is not None
        process.stdin.close()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), stop_timeout)
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.wait()
