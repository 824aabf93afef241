import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import suppress

import pytest

from gateway.workbench.demo.script import Move, Operator
from tests.support.commands import (
    COMMAND,
    STRICT,
    all_ended,
    descendants,
    finished,
    get,
    launched,
    loops_when,
    send,
)
from tests.support.demo import read_until
from tests.support.devices import until


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
async def test_it_moves_both_plants_and_leaves_no_process_behind(tmp_path, monkeypatch, stop):
    monkeypatch.setitem(STRICT, "TMPDIR", str(tmp_path))
    async with launched("demo", cwd=tmp_path) as demo:
        banner = await read_until(
            demo,
            r"opc\.tcp.*\n.*modbus-tcp.*25 times real time\n.*\n.*(http://[\d.:]+)/#.*token=(.+)",
        )
        await loops_when(banner[1], lambda loops: (loops["FIC-101"]["pv"] or 0) > 7900)
        await loops_when(banner[1], lambda loops: (loops["TIC-202"]["pv"] or 540) < 539)
        await read_until(demo, r"TIC-201  cascade  pv +4\d\d\.\d\d")
        valve = 'loopwright_decoupler_output{decoupler="mixer",out="FV-101A",unit="mm"} '
        assert valve in (await get(f"{banner[1]}/metrics"))[1]
        change = f"{banner[1]}/api/v1/loops/TIC-101"
        assert (await send("PATCH", change, banner[2], json={"setpoint": 125}))[0] == 200
        await read_until(demo, "the demo makes no more moves")
        family = descendants(demo.pid)
        assert len(family) == 4  # two simulators, the scan process and the station

        demo.send_signal(stop)
        errors = (await demo.communicate())[1]
        await until(lambda: all_ended(family))
    assert b"Traceback" not in errors
    if stop is signal.SIGINT:
        assert demo.returncode == 0
        assert not list(tmp_path.iterdir())


@pytest.mark.slow
async def test_duration_ends_it():
    result = await finished("demo", "--duration", "0s", "--speed", "10")
    assert result.returncode == 0
    assert all(name in result.stdout for name in ("10 times", "FIC-101", "TIC-101", "TIC-201"))


@pytest.mark.slow
def test_a_terminal_gets_a_table():
    screen, terminal = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1"}
    shown = b""
    with subprocess.Popen(
        [COMMAND, "demo", "--duration", "0s"], stdout=terminal, env=environment
    ) as demo:
        os.close(terminal)
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)

    text = re.sub(r"\x1b\[[\d;?]*[A-Za-z]", "", shown.decode())
    assert demo.returncode == 0
    assert re.search(r"loop +mode +PV +setpoint +output", text)
    assert "mixer > FV-101A" in text
    assert "  pv " not in text


async def test_a_busy_port_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        result = await finished("demo", "--listen", f"127.0.0.1:{busy.getsockname()[1]}")
    assert result.returncode == 2
    assert "already in use; change --listen" in result.stderr


def test_settling_is_announced_once_the_pv_has_stayed_in_the_band():
    operator = Operator([Move("SP", 10, "up", 200, "L", 10)], speed=10)
    assert [move.story for move in operator.due(1)] == ["up"]
    pvs = [0, 9.9, 10.5, 10.1, 10, 10, 10, 10, 10]
    said = [
        (now, remark)
        for now, pv in enumerate(pvs, start=2)
        for remark in operator.remarks(
            now, [{"name": "L", "pv": pv, "setpoint": 10, "reason": None}]
        )
    ]
    assert said == [(8, "L settled in 3 s (30 s of plant time)")]
