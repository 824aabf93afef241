"""On PYTHONPATH, this shows Loopwright's own modules what Windows would, in every process.

They see `sys.platform == "win32"` and none of the names that Windows lacks. The event loop takes
no signal handlers and no readers from them, and their clock moves 64 times a second.
The kernel and the libraries stay those of Linux.
"""

import asyncio
import builtins
import fcntl
import os
import signal
import socket
import subprocess
import sys
import time
from types import ModuleType

OURS = "gateway", "sim_plants", "controllers"
UNIX_MODULES = "fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"
NEW_GROUP, BELOW_NORMAL = 0x200, 0x4000


def is_ours(namespace):
    name = getattr(namespace.get("__spec__"), "name", "")
    return name.partition(".")[0] in OURS


def variant(module, without=(), **changes):
    copy = ModuleType(module.__name__)

    def look_up(name):
        if name.startswith(without):
            raise AttributeError(f"Windows has no {module.__name__}.{name}")
        return getattr(module, name)

    vars(copy).update(changes, __getattr__=look_up)
    return copy


def locking(descriptor, mode, length):
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError from None


def create_subprocess_exec(*command, creationflags, pass_fds=(), **options):
    assert not pass_fds
    assert options.keys() <= {"stdin", "stdout", "stderr"}
    group = 0 if creationflags & NEW_GROUP else None
    return asyncio.create_subprocess_exec(*command, process_group=group, **options)


UNIX_CALLS = "nice", "setpriority", "sched_", "fork", "fch", "getuid", "geteuid", "killpg", "uname"
MODULES = {
    "sys": variant(sys, platform="win32"),
    "os": variant(os, (*UNIX_CALLS, "O_NONBLOCK", "O_CLOEXEC", "O_NOFOLLOW"), name="nt"),
    "signal": variant(signal, ("SIGHUP", "SIGKILL", "SIGUSR"), SIGBREAK=signal.SIGQUIT),
    "socket": variant(socket, ("AF_UNIX", "MSG_DONTWAIT", "SO_REUSEPORT")),
    "time": variant(time, ("CLOCK_", "clock_"), monotonic=lambda: time.monotonic() * 64 // 1 / 64),
    "asyncio": variant(asyncio, create_subprocess_exec=create_subprocess_exec),
    "subprocess": variant(
        subprocess, CREATE_NEW_PROCESS_GROUP=NEW_GROUP, BELOW_NORMAL_PRIORITY_CLASS=BELOW_NORMAL
    ),
    "msvcrt": variant(ModuleType("msvcrt"), locking=locking, LK_NBLCK=2),
}


def importing(name, namespace=None, *arguments, plain=builtins.__import__, **options):
    if is_ours(namespace or {}):
        if name in UNIX_MODULES:
            raise ImportError(f"Windows has no {name}")
        if name in MODULES:
            return MODULES[name]
    return plain(name, namespace, *arguments, **options)


def withhold(method):
    plain = getattr(asyncio.SelectorEventLoop, method)

    def guarded(*arguments):
        if is_ours(sys._getframe(1).f_globals):
            raise NotImplementedError
        return plain(*arguments)

    setattr(asyncio.SelectorEventLoop, method, guarded)


if __name__ == "sitecustomize":  # and not when pytest looks here for doctests
    builtins.__import__ = importing
    for each in ("add_signal_handler", "add_reader", "add_writer"):
        withhold(each)
