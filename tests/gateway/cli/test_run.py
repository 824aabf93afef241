import asyncio
import json
import math
import os
import signal
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import (
    all_ended,
    descendants,
    finished,
    get,
    loops_when,
    serving,
    state_of,
)
from tests.support.devices import Cable, closed_port, until

NAME, UNIT = 'T "1" [b]\\', "<°C>[/b]"


def config(folder, port, listen="127.0.0.1:0", timeout=60, more=""):
    path = folder / "plant.toml"
    text = f"""
        http.listen = "{listen}"
        devices.plc = {{ url = "modbus-tcp://127.0.0.1:{port}", timeout = {timeout} }}
        tags.TT = {{ device = "plc", address = "40001", type = "float32", unit = '{UNIT}' }}
        tags.TV = {{ device = "plc", address = "40011", type = "float32", unit = "%" }}
        [loops.'{NAME}']
        period = "20ms"
        pv = "TT"
        out = "TV"
        out_limits = [0, 100]
        setpoint = 50
        mode = "auto"
        action = "reverse"
        controller = {{ kind = "pid", kp = 2 }}
        {more}
    """
    path.write_text(text, encoding="utf-8")
    return path


def in_mode(mode):
    return lambda loops: loops[NAME]["mode"] == mode


async def metrics(url):
    families = text_string_to_metric_families((await get(f"{url}/metrics"))[1])
    return {sample.name: sample for family in families for sample in family.samples}


async def status_becomes(url, wanted):
    while (answer := await get(url))[0] != wanted:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    return json.loads(answer[1])


async def more_writes(plc, count=5):
    goal = len(plc.floats_written(10)) + count
    await until(lambda: len(plc.floats_written(10)) >= goal)


async def test_the_station_shows_the_loop_through_a_fault_and_back(tmp_path, plc):
    async with Cable(plc.port) as cable, serving("run", config(tmp_path, cable.port)) as (_, info):
        url = info["url"]
        assert (await loops_when(url, in_mode("auto")))[NAME] == {
            "name": NAME,
            "pv": 46,
            "setpoint": 50,
            "target_setpoint": 50,
            "out": 30,
            "pv_unit": UNIT,
            "out_unit": "%",
            "limited": False,
            "target_mode": "auto",
            "mode": "auto",
            "reason": None,
            "pv_range": None,
            "out_limits": [0, 100],
            "stale": False,
            "stalled": False,
            "selected": None,
            "ratio_of": None,
            "gap": 0,
            "signals": {},
            "dropped": None,
            "oscillating": None,
            "stiction": "undetermined",
        }
        assert (await get(f"{url}/readyz"))[0] == 200
        samples = await metrics(url)
        assert samples["loopwright_loop_pv"][1:3] == ({"loop": NAME, "unit": UNIT}, 46)
        assert samples["loopwright_loop_setpoint"][1:3] == ({"loop": NAME, "unit": UNIT}, 50)
        assert samples["loopwright_loop_output"][1:3] == ({"loop": NAME, "unit": "%"}, 30)
        assert samples["loopwright_device_up"][1:3] == ({"device": "plc"}, 1)
        assert samples["loopwright_scan_cycles_total"].value >= 1
        assert samples["loopwright_scan_overruns_total"].value >= 0
        table = (await finished("status", url)).stdout
        assert table.splitlines()[2].split("  ")[0] == NAME
        assert table.splitlines()[2].split()[-5:] == ["46.00", "50.00", UNIT, "30.00", "%"]

        cable.unplug()
        loops = await loops_when(url, lambda loops: loops[NAME]["pv"] is None)
        assert loops[NAME]["reason"] == "pv TT is bad: device plc is down"
        assert "device plc is down" in (await status_becomes(f"{url}/readyz", 503))["problems"][0]
        assert (await get(f"{url}/healthz"))[0] == 200
        samples = await metrics(url)
        assert samples["loopwright_device_up"].value == 0
        assert samples["loopwright_loop_in_target_mode"].value == 0
        assert math.isnan(samples["loopwright_loop_pv"].value)
        assert "fault, not auto" in (await finished("status", url)).stdout

        cable.unplugged = False
        await loops_when(url, in_mode("auto"))
        answer = json.loads((await finished("status", url, "--json")).stdout)
        assert answer["devices"] == [{"name": "plc", "up": True, "reason": None}]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
async def test_a_signal_ends_both_processes_and_leaves_the_valve(tmp_path, plc, stop):
    async with serving("run", config(tmp_path, plc.port, more="on_fault = 0")) as (gateway, info):
        await loops_when(info["url"], in_mode("auto"))
        (station,) = descendants(gateway.pid)
        gateway.send_signal(stop)
        log = (await gateway.communicate())[1].decode()
        await until(lambda: all_ended([station]))

    assert set(plc.floats_written(10)) == {30}
    assert "Traceback" not in log
    if stop is not signal.SIGKILL:
        assert gateway.returncode == 0
        assert log.endswith("stopped; the outputs stay at their last values\n")


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "hung"])
@pytest.mark.slow
async def test_control_goes_on_without_the_station_and_it_is_replaced(tmp_path, plc, fault):
    async with serving("run", config(tmp_path, plc.port)) as (gateway, info):
        await loops_when(info["url"], in_mode("auto"))
        (station,) = descendants(gateway.pid)
        os.kill(station, fault)
        await more_writes(plc)
        await until(lambda: all_ended([station]))
        assert (await metrics(info["url"]))["loopwright_station_restarts_total"].value >= 1


async def test_a_paused_gateway_is_unhealthy_and_resumes_from_the_actuator(tmp_path, plc):
    async with serving("run", config(tmp_path, plc.port, timeout=1)) as (gateway, info):
        url = info["url"]
        await loops_when(url, in_mode("auto"))
        # It stops with a read in flight, whose answer is long out of date when it wakes.
        plc.refuse = lambda function, cells: (
            gateway.send_signal(signal.SIGSTOP) if cells[0] == 10 and function == 3 else None
        )
        await until(lambda: state_of(gateway.pid) == "T")
        plc.refuse = lambda *_: None
        assert "has not answered" in (await status_becomes(f"{url}/healthz", 503))["problems"][0]
        samples = await metrics(url)
        assert samples["loopwright_scan_up"].value == 0
        assert "loopwright_loop_pv" not in samples
        assert (await finished("status", url)).returncode == 1

        plc.put(0, 20)
        plc.put(10, 65)
        plc.requests.clear()
        gateway.send_signal(signal.SIGCONT)
        await more_writes(plc)
        await status_becomes(f"{url}/healthz", 200)
        # The pause lasted the 3 s that make a gateway unhealthy, at 50 ticks a second.
        while (await metrics(url))["loopwright_scan_overruns_total"].value < 100:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    assert set(plc.floats_written(10)) == {65}


@pytest.mark.slow
async def test_it_keeps_trying_an_absent_device_and_says_so_once(tmp_path):
    with closed_port() as nobody:
        async with serving("run", config(tmp_path, nobody.getsockname()[1])) as (gateway, info):
            await loops_when(info["url"], in_mode("fault"))
            gateway.terminate()
            log = (await gateway.communicate())[1].decode()
    assert log.count("WARNING device plc is down: cannot connect to 127.0.0.1:") == 1
    assert log.count("is in fault") == 1


async def test_duration_ends_the_run(tmp_path, plc):
    (tmp_path / "gateway.py").write_text("raise SystemExit('the wrong gateway was imported')")
    result = await finished("run", config(tmp_path, plc.port), "--duration", "1.5s", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, "")
    assert "wrong gateway" not in result.stderr


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("busy port", "Address already in use; change http.listen"),
        ("wrong key", "kp: unknown key"),
        ("no file", "cannot be read: No such file"),
        ("folder", "cannot be read: Is a directory"),
        ("duration", "--duration must be a duration"),
    ],
)
@pytest.mark.slow
async def test_bad_input_exits_with_2_before_any_device_is_touched(tmp_path, plc, case, message):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        arguments = {
            "busy port": lambda: [config(tmp_path, plc.port, f"127.0.0.1:{busy.getsockname()[1]}")],
            "wrong key": lambda: [config(tmp_path, plc.port, more="kp = 3")],
            "no file": lambda: [tmp_path / "absent.toml"],
            "folder": lambda: [tmp_path],
            "duration": lambda: [config(tmp_path, plc.port), "--duration", "soon"],
        }[case]()
        result = await finished("run", *arguments)

    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert plc.requests == []
