import os
import signal
from pathlib import Path

import pytest

from gateway.system.scheduling import prioritise_this_thread
from tests.support import commands
from tests.support.commands import called, descendants, loops_when, send, serving
from tests.support.configs import ENGINEER, loop, written
from tests.support.devices import until

CPUS = os.sched_getaffinity(0)


def threads(pid):
    return [int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()]


def standing(thread):
    policy = os.sched_getscheduler(thread) & ~os.SCHED_RESET_ON_FORK
    niceness = os.getpriority(os.PRIO_PROCESS, thread) - os.nice(0)
    return policy, os.sched_getaffinity(thread), niceness


@pytest.mark.slow
async def test_only_the_scan_is_favoured(tmp_path, plc, monkeypatch):
    monkeypatch.setitem(commands.STRICT, "OPENBLAS_NUM_THREADS", "2")
    path, cpu = written(tmp_path, plc, loop()), max(CPUS)
    async with serving("run", path, "--priority", 7, "--cpu", cpu) as (gateway, info):
        await loops_when(info["url"], lambda loops: loops["L"]["mode"] == "auto")
        (station,) = descendants(gateway.pid)
        # A reload starts a child, and threads in the scan process.
        gateway.send_signal(signal.SIGHUP)
        await until(lambda: len(descendants(gateway.pid)) == 2)
        (loader,) = set(descendants(gateway.pid)) - {station}
        await until(lambda: standing(loader)[2] > 0)
        assert standing(loader) == (os.SCHED_OTHER, CPUS, min(10, 19 - os.nice(0)))
        assert (await send("POST", f"{info['url']}/api/v1/reload", ENGINEER))[0] == 200

        scan = standing(gateway.pid)
        priority = os.sched_getparam(gateway.pid).sched_priority
        helpers = [standing(each) for each in threads(gateway.pid) if each != gateway.pid]
        assert len(helpers) >= 3
        assert all(each == (os.SCHED_OTHER, CPUS, 0) for each in helpers)
        behind = os.SCHED_OTHER, CPUS, min(5, 19 - os.nice(0))
        assert all(standing(each) == behind for each in threads(station))
        assert b"OPENBLAS_NUM_THREADS=1\0" in Path(f"/proc/{station}/environ").read_bytes()  # noqa: ASYNC240
        gateway.terminate()
        log = (await gateway.communicate())[1].decode()

    if "real-time priority 7 is refused" in log:  # as it is for most users
        assert (scan, priority) == ((os.SCHED_OTHER, {cpu}, 0), 0)
    else:
        assert (scan, priority) == ((os.SCHED_FIFO, {cpu}, 0), 7)


def test_refusals_are_warnings(monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError

    caplog.set_level("WARNING", "gateway")
    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    prioritise_this_thread(priority=20, cpu=8000)
    assert [record.levelname for record in caplog.records] == ["WARNING", "WARNING"]
    assert "an rtprio limit of 20" in caplog.messages[0]
    assert f"this process may use {min(CPUS)}" in caplog.messages[1]
    assert os.sched_getaffinity(0) == CPUS


@pytest.mark.parametrize("option", ["--priority=0", "--priority=100", "--cpu=-1", "--cpu=one"])
async def test_impossible_values_are_bad_input(option):
    result = await called("run", "absent.toml", option)
    assert result.exit_code == 2
    assert option.partition("=")[0] in result.stderr
