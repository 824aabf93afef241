"""Who gets a processor first: the scan's thread, then its helpers, then the children."""

import logging
import os
import sys
import threading
from contextlib import suppress

log = logging.getLogger(__name__)

_unpinned: set[int] = set()
"""The processors that this process had before its scan was pinned, if it was."""


def forbid_blas_threads() -> None:
    """Call before numpy is imported. Its workers would spin between products; children inherit."""
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def prioritise_this_thread(priority: int | None, cpu: int | None) -> None:
    """Threads and children that it starts later get neither. A refusal is only a warning."""
    if priority is not None:
        try:
            _run_in_real_time(priority)
            log.info("the scan has real-time priority %d", priority)
        except OSError as error:
            refusal = "real-time priority %d is refused, and the scan runs without it: %s"
            log.warning(refusal, priority, error)
    if cpu is not None:
        try:
            _pin(cpu)
            log.info("the scan is pinned to CPU %d", cpu)
        except OSError as error:
            log.warning("pinning to CPU %d is refused, and the scan runs on any: %s", cpu, error)


def put_behind(child: int, niceness: int) -> None:
    """Call right after its start, as each thread that it has by then would keep what it has."""
    with suppress(OSError):  # it may have ended already
        if sys.platform == "linux" and _unpinned:
            os.sched_setaffinity(child, _unpinned)
        if sys.platform != "win32" and niceness:
            os.setpriority(os.PRIO_PROCESS, child, os.nice(0) + niceness)


if sys.platform == "linux":

    def _run_in_real_time(priority: int) -> None:
        policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK  # which covers new threads too
        try:
            os.sched_setscheduler(0, policy, os.sched_param(priority))
        except PermissionError:
            raise OSError(f"it takes an rtprio limit of {priority}, or CAP_SYS_NICE") from None

    def _pin(cpu: int) -> None:
        before = os.sched_getaffinity(0)
        try:
            os.sched_setaffinity(0, {cpu})
        except OSError:
            raise OSError(f"this process may use {', '.join(map(str, sorted(before)))}") from None
        _unpinned.update(before)
        # Affinity has no flag against inheritance, and this hook is the first thing a thread runs.
        threading.setprofile(_unpin_new_thread)

    def _unpin_new_thread(*_: object) -> None:
        sys.setprofile(None)
        with suppress(OSError):
            os.sched_setaffinity(0, _unpinned)

else:

    def _run_in_real_time(priority: int) -> None:
        raise OSError("it needs Linux")

    def _pin(cpu: int) -> None:
        raise OSError("it needs Linux")
