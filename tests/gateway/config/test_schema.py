import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from gateway.config.load import config_of
from gateway.config.problems import ConfigError
from gateway.config.schema import json_schema
from gateway.workbench.starter.plants import plant_config
from gateway.workbench.starter.template import starter_config
from sim_plants import PLANTS
from tests.support.commands import called

ROOT = Path(__file__).parents[3]
VALIDATOR = Draft7Validator(json_schema())
LENIENT = """
    state_dir = "here"
    http.listen = "[::1]:80"
    devices.plc = { url = "MODBUS-TCP://plc", byte_order = "cdab", parity = "E", timeout = 0.5 }
    devices.dcs = { url = "opc.tcp://dcs", security = " None" }
    tags.TT = { device = "plc", address = 30001, type = "INT", no_value = -1, frozen_after = "1 MIN" }
    [loops.L]
    period = "100ms"
    pv = "TT"
    out = { device = "dcs", address = "ns=2;i=1", deadband = 0 }
    out_limits = [0, 100]
    on_fault = "Hold"
    setpoint = 50
    action = "Reverse"
    controller = { kind = "FOPID", kp = 1, ki = 1, lambda = 0.9 }
"""


def complaints(text):
    return [error.message for error in VALIDATOR.iter_errors(tomllib.loads(text))]


async def test_the_committed_copy_is_what_the_command_prints():
    committed = json.loads((ROOT / "docs" / "loopwright.schema.json").read_text("utf-8"))
    Draft7Validator.check_schema(committed)
    assert json.loads((await called("schema")).stdout) == committed, "run `make schema`"


def test_every_bundled_configuration_is_valid():
    texts = [starter_config(), *(p.read_text("utf-8") for p in ROOT.glob("deploy/**/*.toml"))]
    for plant in PLANTS:
        texts += [plant_config(plant), plant_config(plant, "opc.tcp://sim", handshake=True)]
    assert [each for text in texts for each in complaints(text)] == []


@pytest.mark.parametrize("page", ["configuration", "devices", "security", "commissioning"])
def test_the_examples_of_the_manual_are_valid(page):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert examples
    assert [each for example in examples for each in complaints(example)] == []


def test_it_admits_the_spellings_that_the_gateway_does():
    config_of(tomllib.loads(LENIENT), Path("plant.toml"))
    assert complaints(LENIENT) == []


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("state_dir", "statedir"),
        ("[::1]:80", "localhost"),
        ("MODBUS-TCP", "modbus"),
        ("cdab", "cdba"),
        ("timeout = 0.5", "timeout = 100"),
        ('parity = "E"', 'security = "none"'),
        (', security = " None"', ""),
        ('" None"', '"none", username = "me", password = "in the file"'),
        ("1 MIN", "1 minute"),
        ('period = "100ms"', "period = 0"),
        ('pv = "TT"', "pv = 30001"),
        ("deadband = 0", "deadband = -1"),
        ("[0, 100]", "[0, 50, 100]"),
        ("[0, 100]", '["0", "100"]'),
        ("Hold", "close"),
        ('action = "Reverse"', ""),
        ("FOPID", "pid"),
        ("FOPID", "fpid"),
        ("kp = 1", 'kp = "1"'),
        ("kp = 1", "Kp = 1"),
        ("0.9", "2"),
        ("setpoint = 50", 'setpoint = 50\nmode = "tracking"'),
    ],
)
def test_it_finds_the_mistakes_that_the_gateway_does(right, wrong):
    text = LENIENT.replace(right, wrong)
    with pytest.raises(ConfigError):
        config_of(tomllib.loads(text), Path("plant.toml"))
    assert complaints(text)
