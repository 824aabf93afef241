"""`check` and `run --shadow`, judged from the devices' side."""

import json
import math

import pytest

from tests.support.commands import called, finished, loops_when, send, serving
from tests.support.configs import OPERATOR, holding, loop, modbus, written
from tests.support.devices import closed_port


async def both_protocols(folder, plc, dcs):
    valve = await dcs.add(130.0)
    return written(
        folder,
        plc,
        f'devices.dcs = {{ url = "opc.tcp://127.0.0.1:{dcs.port}", security = "none", timeout = 60 }}\n',
        f"tags.spare = {holding(30)}\n",
        loop(period=0.02, handshake=f"{{ ready = {holding(12)}, heartbeat = {holding(14)} }}"),
        loop("K", period=0.02, out=f'{{ device = "dcs", address = "ns=2;s={valve}" }}', on_fault=0),
    )


async def test_check_connect_reads_every_tag_and_writes_none(tmp_path, plc, dcs):
    path = await both_protocols(tmp_path, plc, dcs)
    result = await called("check", path, "--connect")
    assert result.exit_code == 0
    assert "loops.L.out plc 40011 (holding:10) 30" in " ".join(result.stdout.split())
    assert "loops.K.out is at 130, outside its limits" in result.stdout

    plc.put(30, math.nan)
    result = await called("check", path, "--connect", "--json")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["errors"] == [
        "spare, at 40031 (holding:30), is bad: not a number"
    ]
    assert ({request[0] for request in plc.requests}, dcs.writes) == ({3}, [])


async def test_check_connect_names_an_absent_device_once(tmp_path):
    with closed_port() as nobody:
        absent = type("Absent", (), {"port": nobody.getsockname()[1]})
        (path := tmp_path / "plant.toml").write_text(modbus("plc", absent) + loop())
        result = await called("check", path, "--connect")
    assert result.exit_code == 1
    assert result.stderr.startswith("error: device plc is down: cannot connect")
    assert result.stderr.count("\n") == 1


@pytest.mark.slow
async def test_a_shadow_never_writes_and_leaves_the_real_gateway_no_settings(tmp_path, plc, dcs):
    async with serving("run", await both_protocols(tmp_path, plc, dcs), "--shadow") as (run, info):
        url = info["url"]
        await loops_when(url, lambda loops: (loops["L"]["out"] or 0) > 30.2 and loops["K"]["out"])
        change = {"mode": "manual", "output": 80}
        assert (await send("PATCH", f"{url}/api/v1/loops/L", OPERATOR, json=change))[0] == 200
        plc.put(0, math.nan)
        await loops_when(url, lambda loops: (loops["L"]["out"], loops["K"]["out"]) == (80, 0))
        run.terminate()
        assert await run.wait() == 0
    assert ({request[0] for request in plc.requests}, dcs.writes) == ({3}, [])
    assert not (tmp_path / "state" / "state.sqlite3").exists()


async def test_unstable_gains_fail_check_and_never_run(tmp_path, plc):
    # On exp(-s)/(s+1), the ultimate gain is 2.26.
    def with_gain(kp):
        controller = f'{{ kind = "pid", kp = {kp} }}'
        return written(
            tmp_path, plc, loop(period=0.01, model='"exp(-s)/(s+1)"', controller=controller)
        )

    assert "stable, Ms" in (await called("check", with_gain(2.2))).stdout
    result = await called("check", with_gain(2.3), "--json")
    assert (result.exit_code, json.loads(result.stdout)["loops"][0]["stable"]) == (1, False)
    result = await finished("run", with_gain(2.3))
    assert (result.returncode, plc.requests) == (1, [])
    assert "loops.L.controller" in result.stderr


async def test_check_warns_where_the_baud_rate_cannot_meet_the_period(tmp_path):
    line = 'devices.plc = { url = "modbus-rtu:///dev/ttyUSB0", baud = 9600 }\n'
    for period, warned in (0.02, True), (1, False):
        (path := tmp_path / "plant.toml").write_text(line + loop(period=period))
        result = await called("check", path)
        assert (result.exit_code, "9600" in result.stdout) == (0, warned)
