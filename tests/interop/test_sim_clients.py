"""The simulator against clients that share no code with it."""

import asyncio
import json
import math
import re
import subprocess
from xml.etree import ElementTree

import pytest

from tests.support.commands import launched
from tests.support.peers import NODE_ENV, ROOT, installed, started

pytestmark = pytest.mark.interop

# 0.5·e^-s/((5s+1)(2s+1)), ten seconds after a step of 10.
LEVEL = 50 + 5 * (1 - 5 / 3 * math.exp(-9 / 5) + 2 / 3 * math.exp(-9 / 2))


def test_mbpoll_reads_and_writes_both_views(loopwright_sim):
    plant = loopwright_sim("sopdt", opcua=False, lockstep="10s")

    def mbpoll(kind, register, *values):
        command = f"mbpoll -1 -B -o 10 -p {plant.modbus_port} -t {kind} -r {register} 127.0.0.1"
        result = subprocess.run([*command.split(), *values], capture_output=True, text=True)
        found = re.search(rf"\[{register}\]:\s+(\S+)", result.stdout)
        return float(found[1]) if found else result.stderr

    assert mbpoll("3:float", 501) == 50
    assert mbpoll("4:float", 501, "60") == ""
    assert mbpoll("4", 5251) == round(0.6 * 27648)
    assert mbpoll("4", 6501, "1") == ""
    assert mbpoll("3:float", 501) == pytest.approx(LEVEL, abs=1e-3)
    assert mbpoll("3", 5251) == round(LEVEL * 276.48)
    assert mbpoll("4", 5251, "6912") == ""
    assert plant.read("valve") == 25
    assert "Illegal data value" in mbpoll("4:float", 501, "101")
    assert "Illegal data address" in mbpoll("4", 501, "1")


def test_a_node_opcua_client_browses_reads_writes_and_subscribes(loopwright_sim, tmp_path):
    plant = loopwright_sim("sopdt", modbus=False, lockstep="10s")
    installed("node_modules/node-opcua")
    command = ["node", ROOT / "tests/peers/sim_client.js", plant.opcua_url, tmp_path]
    found = json.loads(subprocess.check_output(command, env=NODE_ENV).splitlines()[-1])
    assert {"level", "valve", "level_setpoint", "faults"} <= set(found.pop("tags"))
    assert found == {
        "range": [0, 100],
        "unit": "%",
        "before": 50,
        "writes": [
            *("Good", "BadTypeMismatch", "BadWriteNotSupported"),
            *("BadOutOfRange", "BadNotWritable"),
        ],
        "after": pytest.approx(LEVEL),
        "notified": pytest.approx(LEVEL),
        "status": "BadSensorFailure",
    }


@pytest.mark.parametrize(
    ("pace", "gains", "failures"),
    [
        (["--lockstep"], (2, 0.33), set()),
        (["--speed", 5], (2, 0.33), set()),
        (["--lockstep"], (8, 3), {"settling_time", "overshoot", "iae", "max_error", "band"}),
        (["--lockstep"], (0.5, 0.05), {"settling_time", "iae", "max_error"}),
    ],
    ids=["good", "good in scaled time", "too hot", "too slow"],
)
async def test_a_pi_controller_in_c_is_judged(tmp_path, pace, gains, failures):
    options = "--external", "--modbus", "127.0.0.1:0", "--junit", tmp_path / "junit.xml", *pace
    async with launched("simulate", "sopdt-step", *options, "--json") as judge:
        port = (await judge.stderr.readline()).decode().strip().rpartition(":")[2]
        async with started(installed("pi_controller"), port, *gains) as controller:
            (output, _), _ = await asyncio.gather(judge.communicate(), controller.wait())
    failed = {each["measure"] for each in json.loads(output)["expectations"] if not each["passed"]}
    assert (controller.returncode, judge.returncode, failed) == (0, int(bool(failures)), failures)
    assert len(ElementTree.parse(tmp_path / "junit.xml").findall(".//failure")) == len(failures)
