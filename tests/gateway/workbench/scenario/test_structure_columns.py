"""Structures in a user's own scenario, and the columns that they add."""

import numpy as np
import pytest

from gateway.workbench.scenario.load import bundled_scenarios, load_scenario
from gateway.workbench.scenario.trial import Trial
from tests.support.simulators import invoke, json_of, saved, simulated

LAW = 'period = 0.5\naction = "reverse"\ncontroller = { kind = "pid", kc = 1, ti = 1 }\n'
OVERRIDE = f"""
[loops.A]
{LAW}pv = "level"
setpoint = 55
out = "LS"
mode = "auto"
[loops.B]
{LAW}pv = "level"
setpoint = 45
out = "LS"
mode = "auto"
[selectors.LS]
kind = "low"
out = "valve"
"""
DEVICE = """
devices.sim.url = "modbus-tcp://127.0.0.1:5020"
tags.level = { device = "sim", address = "30901", type = "float32", range = [0, 100] }
tags.valve = { device = "sim", address = "40901", type = "float32", range = [0, 100] }
"""
TANK = 'duration = 20\nplant = { model = "1/(s+1)", inputs.valve = {}, outputs.level = {} }\n'
PULSE = f"""
duration = 24
plant = {{ model = "1/s", inputs.relay = {{ bit = true, watchdog = 2 }} }}
[loops.T]
{LAW}pv = "y"
setpoint = 50
out = "relay"
mode = "manual"
pulse = {{ cycle = 4 }}
handshake = {{ heartbeat = "relay_heartbeat" }}
[[events]]
at = 2
loop = "T"
"""


@pytest.mark.parametrize(
    ("text", "winner", "level"),
    [
        (OVERRIDE, "B", 45),
        ('gateway = "mine.toml"', "B", 45),
        ('gateway = "mine.toml"\nselectors.LS.kind = "high"', "A", 55),
    ],
    ids=["own", "named", "changed"],
)
def test_a_selector_in_the_scenario_or_in_its_gateway_file(tmp_path, text, winner, level):
    saved(tmp_path, DEVICE + OVERRIDE, "mine.toml")
    expect = f'expect = [{{ tag = "{winner}.selected", from = 10, band = [0.5, 1] }}]\n'
    result = simulated(tmp_path, TANK + expect + text)
    trace = result.trial.trace()
    assert result.passed
    assert list(trace)[-3:] == ["LS to valve.out", "A.selected", "B.selected"]
    assert trace["level"][-1] == pytest.approx(level, abs=0.01)
    assert trace["LS to valve.out"] == pytest.approx(trace["valve"])


def test_a_gateway_file_on_the_command_line_replaces_the_junctions_too(tmp_path):
    mine = saved(tmp_path, DEVICE + OVERRIDE.replace("LS", "HS").replace("low", "high"), "my.toml")
    expect = 'expect = [{ tag = "level", from = 18, band = [54.99, 55.01] }]\n'
    assert json_of("simulate", saved(tmp_path, TANK + expect + OVERRIDE), "--gateway", mine)["ok"]


def test_a_setpoint_event_changes_a_ratio(tmp_path):
    text = f"""
        events = [{{ at = 1, loop = "F", setpoint = 1.2 }}]
        [loops.F]
        {LAW}pv = "level"
        setpoint = {{ ratio = 1, of = "level_setpoint" }}
        out = "valve"
        mode = "auto"
    """
    trace = simulated(tmp_path, TANK + text).trial.trace()
    assert trace["F.setpoint"][[0, -1]] == pytest.approx([50, 60])
    assert trace["F.ratio"] == pytest.approx(trace["level"] / 50)
    assert trace["level"][-1] == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize(
    "over", [[], ["--over", "modbus"], pytest.param(["--over", "opcua"], marks=pytest.mark.slow)]
)
def test_a_pulse_gives_the_plant_its_percentage_of_the_time(tmp_path, over):
    scenario = saved(tmp_path, PULSE + "output = 25")
    result = invoke("simulate", scenario, "--csv", tmp_path / "trace.csv", *over)
    assert (result.exit_code, result.stderr) == (0, "")
    trace = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", names=True, deletechars="")
    assert trace["y"][48] - trace["y"][16] == pytest.approx(0.25 * 16)
    assert list(trace["T.pulse_on"][1:]) == list(trace["relay"][:-1])


def test_the_watchdog_switches_a_bit_off_when_the_link_is_lost(tmp_path):
    text = PULSE + 'output = 100\n[[events]]\nat = 10\nfault = "dropped"'
    trace = simulated(tmp_path, text).trial.trace()
    assert trace["y"][-1] - trace["y"][20] == pytest.approx(1.5)  # the last beat came at 9.5 s


def test_scenarios_without_structures_keep_their_columns():
    trial = Trial(load_scenario(bundled_scenarios()["turbine-steps-decoupled"]))
    assert trial.columns[-1] == "cold_valve_position"


@pytest.mark.parametrize("command", ["assess", pytest.param("identify", marks=pytest.mark.slow)])
def test_the_data_commands_still_find_the_loops_own_columns(tmp_path, command):
    text = f"""
        events = [{{ at = 5, loop = "L", output = 60 }}]
        [loops.L]
        {LAW}pv = "level"
        setpoint = 50
        out = "valve"
        mode = "manual"
        pv_filter = 2
        curve = {{ at = [0, 50, 100], out = [0, 50, 80] }}
    """
    invoke("simulate", saved(tmp_path, TANK + text), "--csv", tmp_path / "trace.csv")
    result = invoke(command, tmp_path / "trace.csv")
    assert "= L.pv" in result.output
    assert "= L.out" in result.output
