"""The examples and the addresses of the manual."""

import re
from pathlib import Path

import pytest

from gateway.workbench.scenario.site import build_site
from tests.support.simulators import invoke, json_of, saved

DOCS = Path(__file__).parents[4] / "docs"


def examples(page):
    return dict(re.findall(r"```toml\n# (\S+)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S))


@pytest.mark.parametrize("name", ["tank.toml", "mixer.toml", "identified.toml", "two-tanks.toml"])
def test_the_plant_files_get_a_configuration(tmp_path, name):
    plant = saved(tmp_path, examples("plants.md")[name], name)
    assert invoke("init", tmp_path / "mine.toml", "--plant", plant).exit_code == 0
    assert json_of("check", tmp_path / "mine.toml")["ok"]


@pytest.mark.parametrize("name", ["sticky.toml", "heated.toml"])
def test_the_scenario_passes(tmp_path, name):
    assert json_of("simulate", saved(tmp_path, examples("scenarios.md")[name]))["ok"]


@pytest.mark.slow
def test_the_trial_of_the_how_to_can_be_passed_at_its_addresses(tmp_path):
    tag = 'device = "sim", type = "int16", raw_range = [0, 27648]'
    page = (DOCS / "plc-testing.md").read_text("utf-8")
    at = dict(re.findall(r"\| `tank\.(\w+)` \| (\d+) ", page))
    loop = f"""
        [loops.L]
        period = 0.1
        pv = {{ {tag}, address = "{at["level"]}", range = [0, 4] }}
        setpoint = {{ {tag}, address = "{at["level_setpoint"]}", range = [0, 4] }}
        out = {{ {tag}, address = "{at["pump"]}", range = [0, 100] }}
        mode = "auto"
        action = "reverse"
        controller = {{ kind = "pid", kp = 90, ki = 1.5 }}
    """
    text = examples("plc-testing.md")["level.toml"] + loop
    assert json_of("simulate", saved(tmp_path, text))["ok"]


def test_the_simulators_own_and_the_blocks_addresses():
    page, tags = (DOCS / "simulator.md").read_text("utf-8"), build_site(["sopdt"], watchdog=3).tags
    assert re.findall(r"\| `(sim\.\w+)` \| (\d+) \| (\d+) ", page) == [
        (name, tag.modbus_address, tag.int16_address)
        for name, tag in tags.items()
        if name.startswith("sim.")
    ]
    assert re.findall(r"\b[34]25\d\d\b", page) == [
        tag.modbus_address for name, tag in tags.items() if ".block." in name
    ]
