import re
from pathlib import Path

import pytest

from gateway.workbench.scenario.load import bundled_scenarios, load_scenario
from gateway.workbench.scenario.trial import Trial
from sim_plants import PLANTS
from tests.support.coupled_plants import COMPARED
from tests.support.simulators import invoke, json_of

NAMES = list(bundled_scenarios())
REST = [name for name in NAMES if name not in COMPARED]
QUICK = {"turbine-steps-decoupled", "motor-step", "sopdt-faults", "header-override", "pipe-curve"}
SLOW = [pytest.mark.slow]
STRUCTURES = (Path(__file__).parents[4] / "docs" / "structures.md").read_text("utf-8")
GAINS = dict(
    re.findall(r"\| `([a-z-]+)` \| (.*) \|", STRUCTURES.partition("## What each gains")[2])
)


def test_the_list_has_a_line_for_each_that_starts_with_its_plant():
    lines = invoke("simulate", "--list").stdout.splitlines()
    plants = [
        Trial(load_scenario(path)).scenario.unit.name for path in bundled_scenarios().values()
    ]
    assert all(line.startswith(f"{x}-") for line, x in zip(lines, plants, strict=True))
    assert set(plants) >= set(PLANTS)
    compared = [name for name, plant in zip(NAMES, plants, strict=True) if plant not in PLANTS]
    assert sorted(GAINS) == compared


@pytest.mark.figure
@pytest.mark.parametrize("name", [pytest.param(n, marks=SLOW * (n not in QUICK)) for n in REST])
def test_each_meets_its_expectations(name):
    result = json_of("simulate", name)
    print(
        *(f"{each['tag']} {each['measure']} {each['value']}" for each in result["expectations"]),
        sep="\n",
    )
    assert result["expectations"]
    assert result["ok"]
    if name in GAINS:
        assert_quoted(GAINS[name], [each["value"] for each in result["expectations"]])


def assert_quoted(cell, values):
    """A cell quotes the first results in their order; of a band, the lower end or both."""
    quotes = [re.findall(r"[\d.]+", part) for part in cell.split(";")]
    for figures, value in zip(quotes, values[: len(quotes)], strict=True):
        ends = value if isinstance(value, list) else [value]
        places = len(figures[0].partition(".")[2])
        assert figures == [f"{end:.{places}f}" for end in ends[: len(figures)]]


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize(
    "options",
    [[], ["--handshake", "--url", "opc.tcp://127.0.0.1:4840"]],
    ids=["plain", "handshake"],
)
def test_init_writes_a_sound_file_for_each_plant(tmp_path, plant, options):
    assert invoke("init", tmp_path / "plant.toml", "--plant", plant, *options).exit_code == 0
    report = json_of("check", tmp_path / "plant.toml")
    assert (report["ok"], report["warnings"]) == (True, [])


@pytest.mark.parametrize(("handshake", "load"), [(False, 50), (True, 100)])
@pytest.mark.slow
def test_the_superheaters_ready_file_controls_it(tmp_path, handshake, load):
    """The bundled scenarios of the other plants run theirs."""
    invoke("init", tmp_path / "mine.toml", "--plant", "superheater", *["--handshake"] * handshake)
    (tmp_path / "step.toml").write_text(f"""
        plant = "superheater"
        gateway = "mine.toml"
        handshake = {str(handshake).lower()}
        initial.load = {load}
        duration = 750
        events = [{{ at = 10, set.outlet_setpoint = 535 }}]
        expect = [{{ tag = "outlet_temperature", from = 10, settling_time = 620, overshoot = 5 }}]
    """)
    assert json_of("simulate", tmp_path / "step.toml")["ok"]
