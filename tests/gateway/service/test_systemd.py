"""The notify protocol, with a socket of the test's own in systemd's place."""

import asyncio
import os
import signal
import socket
import time
from contextlib import contextmanager

import pytest

from gateway.scan import cycle
from gateway.scan.tag_io import TagReader
from gateway.service import lifetime
from gateway.service.systemd import Systemd
from gateway.system.processes import running
from tests.support import commands
from tests.support.commands import descendants, loops_when, serving
from tests.support.configs import loop, written
from tests.support.devices import Cable


class Manager:
    def __init__(self, listener):
        self._listener = listener

    async def next(self):
        text = await asyncio.get_running_loop().sock_recv(self._listener, 4096)
        return dict(line.split("=", 1) for line in text.decode().split("\n"))

    async def until(self, key, text=""):
        """All notices up to the first in which `key` holds `text`."""
        notices = [await self.next()]
        while key not in notices[-1] or text not in notices[-1][key]:
            notices.append(await self.next())
        return notices


@contextmanager
def manager_at(address):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address.replace("@", "\0"))
        listener.setblocking(False)
        yield Manager(listener)


@pytest.fixture
def manager(monkeypatch):
    address = f"@loopwright-test-{os.getpid()}"
    for name, value in {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}.items():
        monkeypatch.setitem(commands.STRICT, name, value)
        monkeypatch.setenv(name, value)
    with manager_at(address) as manager:
        yield manager


@pytest.mark.slow
async def test_a_service_from_start_to_stop(tmp_path, plc, manager):
    async with Cable(plc.port) as cable:
        path = written(tmp_path, cable, loop(period=0.05))
        async with serving("run", path, "--state-dir", tmp_path / "var") as (gateway, info):
            assert await manager.next() == {"READY": "1"}
            await loops_when(info["url"], lambda loops: loops["L"]["mode"] == "auto")

            cable.unplug()
            (station,) = descendants(gateway.pid)
            os.kill(station, signal.SIGKILL)
            notices = await manager.until("STATUS", "device plc is down")
            notices += [await manager.next() for _ in range(5)]
            assert all(notice["WATCHDOG"] == "1" for notice in notices)

            path.write_text("faulty")  # a refused reload must end in READY too
            before = time.monotonic()
            gateway.send_signal(signal.SIGHUP)
            begun = int((await manager.until("RELOADING"))[-1]["MONOTONIC_USEC"]) / 1e6
            assert before <= begun <= time.monotonic()
            await manager.until("READY")

            gateway.terminate()
            await manager.until("STOPPING")
            assert await gateway.wait() == 0
    assert (tmp_path / "var" / "state.sqlite3").exists()
    assert not (tmp_path / "state").exists()


async def test_a_stuck_scan_starves_the_watchdog(tmp_path, plc, manager, monkeypatch):
    path, stop = written(tmp_path, plc, loop(period=0.05), timeout=0.1), asyncio.Event()
    serving = asyncio.create_task(
        lifetime.serve(path, lifetime.Options(), stop, asyncio.Event(), lambda url: None)
    )
    await manager.until("WATCHDOG")
    monkeypatch.setattr(TagReader, "read", lambda self: asyncio.Future())
    monkeypatch.setattr(cycle, "_STUCK_AFTER", 0)
    await manager.until("STATUS", "is stuck")
    assert not any(["WATCHDOG" in await manager.next() for _ in range(3)])
    stop.set()
    await serving


async def test_the_watchdog_of_another_process_is_left_alone(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", "1")
    async with running(Systemd().keep_informed(list)):
        assert (await manager.next()).keys() == {"STATUS"}
    assert "NOTIFY_SOCKET" not in os.environ


async def test_a_manager_that_is_away_or_deaf_holds_nothing_up(tmp_path, monkeypatch, caplog):
    caplog.set_level("WARNING", "gateway")
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    systemd = Systemd()
    systemd.ready()
    systemd.ready()
    assert len(caplog.records) == 1
    with manager_at("notify") as manager:
        for _ in range(2000):
            systemd.ready()
        assert await manager.next() == {"READY": "1"}
    assert len(caplog.records) == 2
