"""The bundled comparisons of coupled loops through the real scan, against independent figures."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

from sim_plants import PLANTS
from tests.support.coupled_plants import COLUMN_IAE, DESIGNS
from tests.support.simulators import invoke, json_of, saved

MANUAL = (Path(__file__).parents[4] / "docs" / "scenarios.md").read_text("utf-8")
DESIGN = """
[loops.top-loop]
period = "2min"
pv = "top"
out = "reflux"
action = "reverse"
controller = { kind = "pid", kc = 0.375, ti = "8.29min" }

[loops.bottom-loop]
period = "2min"
pv = "bottom"
out = "steam"
setpoint = 0
mode = "manual"
action = "direct"
controller = { kind = "pid", kc = 0.075, ti = "23.6min" }
"""


def iae_of(*arguments):
    result = json_of("simulate", *arguments)
    print(*(f"{each['tag']} {each['value']:.4g}" for each in result["expectations"]), sep="\n")
    assert result["ok"]
    return np.array([each["value"] for each in result["expectations"]])


def assert_quoted(name, values):
    """A row of the manual ends in the four figures."""
    (row,) = re.findall(rf"(?m)^\| `{name}` \|.* \| (.*) \| (.*) \|$", MANUAL)
    quoted = ", ".join(row).split(", ")
    places = [len(each.partition(".")[2]) for each in quoted]
    assert quoted == [f"{value:.{n}f}" for value, n in zip(values, places, strict=True)]


@pytest.mark.slow
@pytest.mark.figure
@pytest.mark.parametrize("name", COLUMN_IAE)
def test_the_column_matches_the_reference_within_one_percent(name):
    minutes = iae_of(name) / 60
    assert minutes == pytest.approx(COLUMN_IAE[name], rel=0.01, abs=0.005)
    assert_quoted(name, minutes)


@pytest.mark.figure
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.slow
def test_the_others_match_a_simulation_of_their_equations(name):
    steps, *design = DESIGNS[name]
    found = iae_of(name)
    assert found == pytest.approx(steps.iae(*design), rel=0.01)
    assert_quoted(name, found)


def test_a_design_without_devices_is_wired_to_the_plant_and_closed(tmp_path):
    """Whatever the period, the bottom's error keeps its sign: its integral is ti·Δu/kc."""
    found = iae_of("column-steps", "--gateway", saved(tmp_path, DESIGN)) / 60
    steam = np.linalg.inv([[12.8, -18.9], [6.6, -19.4]])[1]
    assert found[2] == pytest.approx(23.6 * -steam[1] / 0.075 - 1, rel=0.01)


def test_a_whole_configuration_runs_as_it_is_and_an_open_loop_is_pointed_out(tmp_path):
    invoke("init", mine := tmp_path / "mine.toml", "--plant", "quadruple-tank")
    mine.write_text(mine.read_text("utf-8").replace('"auto"', '"manual"', 1), "utf-8")
    result = invoke("simulate", "quadruple-tank-single", "--gateway", mine)
    assert result.exit_code == 1
    assert result.stderr == f'warning: {mine}: LIC-801 stays in manual; mode = "auto" closes it\n'


@pytest.mark.slow
def test_the_step_test_records_noisy_readings_under_the_tags_names(tmp_path):
    path = tmp_path / "steps.csv"
    assert json_of("simulate", "column-step-test", "--csv", path)["ok"]
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    for tag in "top", "bottom":
        noise = [float(row[tag]) - float(row[f"{tag}.true"]) for row in rows]
        assert np.std(noise) == pytest.approx(0.01, rel=0.05)
    moves = [(row["reflux"][:3], row["steam"][:3]) for row in rows]
    assert [*dict.fromkeys(moves)] == [("0", "0"), ("0.1", "0"), ("0.1", "0.1")]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
@pytest.mark.parametrize(
    ("plant", "pv"),
    [("column", "top"), ("quadruple-tank", "level_1"), ("quadruple-tank-nmp", "level_1")],
)
def test_each_plant_is_controlled_over_a_socket_through_its_blocks(tmp_path, plant, pv, protocol):
    blocks = ["reflux", "steam"] if plant == "column" else ["pump_1", "pump_2"]
    granted = [f'{{ tag = "{x}_block.mode", from = 6, band = [3.5, 4.5] }}' for x in blocks]
    path = saved(
        tmp_path,
        f"""
        plant = "{plant}"
        handshake = true
        duration = 100
        events = [{{ at = 10, set.{pv}_setpoint = {1 if plant == "column" else 6.5} }}]
        expect = [{{ tag = "{pv}", from = 90, band = [0, 7] }}, {", ".join(granted)}]
    """,
    )
    virtual, served = (json_of("simulate", path, *x) for x in ([], ["--over", protocol]))
    assert served["ok"]
    bands = [result["expectations"][0]["value"] for result in (served, virtual)]
    assert bands[0] == pytest.approx(bands[1], rel=1e-5)
    assert bands[0][0] > PLANTS[plant]().values[pv] + 0.01
