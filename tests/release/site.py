"""The plant of release 0.1.0's state file: its device, and the real gateway on it."""

import signal
import tomllib
from contextlib import asynccontextmanager
from pathlib import Path

from tests.support.commands import send, serving
from tests.support.configs import ENGINEER, OPERATOR

RELEASE = Path(__file__).parent / "0.1.0"
CONFIGURATION = (RELEASE / "plant.toml").read_text("utf-8")
OFFSETS = {
    name: int(tag["address"].removeprefix("holding:"))
    for name, tag in tomllib.loads(CONFIGURATION)["tags"].items()
}
PV, POSITION = 46, 30
CHANGES = {
    "held": {"mode": "manual"},
    "stopped": {"mode": "off"},
    "started": {"mode": "auto", "setpoint": 55.5},
    "tuned": {"gains": {"kp": 3, "ki": 0}},
    "scheduled": {"gains": {"kp": 2}},
    "inner": {"mode": "cascade"},
    "outer": {"mode": "auto"},
    "mix-1": {"mode": "auto", "setpoint": 52},
    "mix-2": {"mode": "auto"},
}
"""What was set at run time. Besides, the loop "tripped" had a bad PV."""


def set_up(folder, plc, more=""):
    for name, offset in OFFSETS.items():
        plc.put(offset, PV if name.endswith("-pv") else POSITION)
    (folder / "desk.token").write_text(OPERATOR)
    (folder / "tuner.token").write_text(ENGINEER)
    text = CONFIGURATION.replace("127.0.0.1:5020", f"127.0.0.1:{plc.port}")
    (folder / "plant.toml").write_text(text + more, "utf-8")


@asynccontextmanager
async def gateway(folder):
    """Gives the JSON with which it announced itself, and stops it in good order."""
    async with serving("run", "plant.toml", cwd=folder) as (process, announcement):
        yield announcement
        process.send_signal(signal.SIGTERM)
        _, log = await process.communicate()
        assert process.returncode == 0, log.decode()


async def ask(url, route, method="GET", token=ENGINEER, **body):
    status, answer = await send(method, f"{url}/api/v1/{route}", token, **body)
    assert status == 200, answer
    return answer
