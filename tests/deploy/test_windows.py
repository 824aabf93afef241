"""Whole commands on the paths that Windows takes. See like_windows/sitecustomize.py."""

import asyncio
import os
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE

import aiohttp
import pytest
from pymodbus.transport.serialtransport import SerialTransport

from tests.support import commands
from tests.support.bus import Bus
from tests.support.commands import all_ended, descendants, finished, loops_when, send, serving
from tests.support.configs import ENGINEER, loop, written
from tests.support.devices import until
from tests.support.links import connected, floats, modbus_link


@pytest.fixture(autouse=True)
def like_windows(monkeypatch):
    folders = [str(Path(__file__).with_name("like_windows")), os.environ.get("PYTHONPATH")]
    monkeypatch.setitem(commands.STRICT, "PYTHONPATH", os.pathsep.join(filter(None, folders)))
    monkeypatch.setitem(commands.STRICT, "PYTHONIOENCODING", "cp1252")


async def controlling(url):
    while True:
        with suppress(aiohttp.ClientConnectionError):  # no socket is held while no station runs
            return await loops_when(url, lambda loops: loops["L"]["mode"] == "auto")
        await asyncio.sleep(0.05)


def has_timerfd(pid):
    return any("timerfd" in str(fd.resolve()) for fd in Path(f"/proc/{pid}/fd").iterdir())


@pytest.mark.slow
async def test_a_whole_run(tmp_path, plc):
    path = written(tmp_path, plc, loop(period=0.05))
    async with serving("run", path, "--priority", 5, "--cpu", 0) as (gateway, info):
        await controlling(url := info["url"])
        await until(lambda: plc.get(10) > 30)
        assert not has_timerfd(gateway.pid)
        assert "another gateway is running" in (await finished("run", path)).stderr

        written(tmp_path, plc, loop(period=0.05, setpoint=40))
        assert (await send("POST", f"{url}/api/v1/reload", ENGINEER))[0] == 200
        assert (await controlling(url))["L"]["target_setpoint"] == 40

        # Another program takes the port between two stations, and gives it back.
        (station,) = descendants(gateway.pid)
        os.kill(station, signal.SIGKILL)
        log = await gateway.stderr.readuntil(b"the station ended")
        with socket.create_server(("127.0.0.1", int(url.rpartition(":")[2]))):
            log += await gateway.stderr.readuntil(b"Address already in use")
        await controlling(url)

        (station,) = descendants(gateway.pid)
        gateway.send_signal(signal.SIGQUIT)  # stands for Ctrl-Break
        log += (await gateway.communicate())[1]
    assert gateway.returncode == 0
    assert all_ended([station])
    assert log.count(b"it needs Linux") == 2
    assert b"Traceback" not in log
    assert log.endswith(b"stopped; the outputs stay at their last values\n")


async def test_the_station_ends_with_a_killed_gateway(tmp_path, plc):
    async with serving("run", written(tmp_path, plc, loop())) as (gateway, info):
        await controlling(info["url"])
        (station,) = descendants(gateway.pid)
        gateway.kill()
        await until(lambda: all_ended([station]))
        assert b"Traceback" not in (await gateway.communicate())[1]


@pytest.mark.slow
async def test_the_demo():
    result = await finished("demo", "--duration", "2s")
    assert result.returncode == 0
    assert "FIC-101  auto" in result.stdout
    assert "TIC-201  cascade" in result.stdout


async def test_a_hung_station_ends_when_its_pipe_closes():
    hang = """
import asyncio, sys, time
from gateway.system.processes import take_stdin
from gateway.ipc import uplink

async def main():
    uplink._LAST_WORDS = 0.1
    uplink.Uplink(sys.stdout.buffer, take_stdin())
    time.sleep(60)

asyncio.run(main())
"""
    station = await asyncio.create_subprocess_exec(
        sys.executable, "-c", hang, stdin=PIPE, stderr=PIPE, env=commands.STRICT
    )
    station.stdin.close()
    assert (await station.stderr.read(), await station.wait()) == (b"", 1)


async def test_a_serial_port_works_by_polling(monkeypatch):
    """The event loop of Windows cannot watch a port, so pymodbus polls it there."""
    monkeypatch.setattr(SerialTransport, "force_poll", True)
    async with Bus("rtu") as bus, connected(modbus_link(bus), floats(0, 2)) as (read, write):
        assert any(task.get_name() == "SerialTransport poll" for task in asyncio.all_tasks())
        await write(1.5, -2)
        assert (await read()).values.tolist() == [1.5, -2]
