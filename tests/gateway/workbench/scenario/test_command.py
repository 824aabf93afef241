"""`loopwright simulate`: its files, its exit status, and its other ways to run."""

import csv
import json
import struct
from xml.etree import ElementTree

import numpy as np
import pytest
from pymodbus.client import AsyncModbusTcpClient

from tests.support.commands import launched
from tests.support.simulators import invoke, json_of, saved

NOISY = """
plant = "sopdt"
duration = 8
seed = 3
instruments.level = { noise = 0.05, resolution = 0.01 }
instruments.valve = { lag = 0.5, rate = 20, stiction = 0.2 }
events = [
    { at = 1, set.level_setpoint = 52 },
    { at = 3.05, set.valve_disturbance = 4, over = 2 },
    { at = 6, fault = "nan", tag = "level", for = 0.5 },
]
expect = [{ tag = "level", from = 1, overshoot = 40, settling_time = 0.5 }]
"""
SCALED = """
[loops.LIC-601]
pv = { device = "sim", address = "35251", type = "int16", raw_range = [0, 27648], range = [0, 100] }
out = { device = "sim", address = "45251", type = "int16", raw_range = [0, 27648], range = [0, 100] }
"""
CASCADE = """
plant = "superheater"
duration = 40
instruments.outlet_temperature.noise = 0.1
events = [{ at = 1, set = { outlet_setpoint = 530, load = 60 }, over = 30 }]
"""


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def trace_of(folder, text, *options):
    result = invoke("simulate", saved(folder, text), "--csv", folder / "trace.csv", *options)
    assert result.exit_code < 2, result.stderr
    return np.genfromtxt(folder / "trace.csv", delimiter=",", skip_header=1)


def test_a_failed_expectation_exits_1_and_is_in_every_report(tmp_path):
    files = {f"--{kind}": tmp_path / f"out.{kind}" for kind in ("junit", "csv")}
    files["--plot"] = tmp_path / "out.svg"
    result = invoke("simulate", saved(tmp_path, NOISY, "<a&$b$>.toml"), *sum(files.items(), ()))
    assert result.exit_code == 1
    assert "1 of 2 expectations met" in result.stdout

    suite = ElementTree.parse(files["--junit"]).find("testsuite")
    assert [suite.get(key) for key in ("name", "tests", "failures")] == ["<a&$b$>", "3", "1"]
    (failed,) = suite.findall("testcase[failure]")
    assert failed.get("name") == "level settling_time, 1 to 8 s"
    assert failed.find("failure").get("message").endswith("expected at most 0.5 s")

    rows = rows_of(files["--csv"])
    assert [len(rows), rows[3]["time"], rows[10]["LIC-601.setpoint"]] == [81, "0.3", "52"]
    assert [rows[61][key] for key in ("LIC-601.pv", "LIC-601.mode")] == ["", "fault"]
    assert "&lt;a&amp;$b$&gt;: FAILED" in files["--plot"].read_text()


def test_the_same_seed_gives_the_same_numbers(tmp_path):
    first = trace_of(tmp_path, NOISY)
    np.testing.assert_array_equal(first, trace_of(tmp_path, NOISY, "--seed", 3))
    assert not np.array_equal(first, trace_of(tmp_path, NOISY, "--seed", 4), equal_nan=True)


@pytest.mark.parametrize(
    ("text", "protocol"),
    [
        pytest.param(NOISY, "modbus", id="noisy-modbus"),
        pytest.param(NOISY + SCALED, "modbus", id="int16-modbus"),
        pytest.param("handshake = true" + CASCADE, "modbus", id="handshake-modbus"),
        pytest.param(CASCADE, "opcua", id="cascade-opcua", marks=pytest.mark.interop),
        pytest.param(NOISY, "opcua", id="noisy-opcua", marks=pytest.mark.slow),
    ],
)
def test_lockstep_over_a_socket_gives_the_trace_of_virtual_time(tmp_path, text, protocol):
    virtual, served = trace_of(tmp_path, text), trace_of(tmp_path, text, "--over", protocol)
    np.testing.assert_allclose(served, virtual, rtol=np.finfo(np.float32).eps)


@pytest.mark.interop
@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
@pytest.mark.parametrize("name", ["turbine-steps-decoupled", "superheater-noise-localization"])
def test_so_do_bundled_scenarios(tmp_path, name, protocol):
    for file, options in ("virtual", []), ("served", ["--over", protocol]):
        assert invoke("simulate", name, "--csv", tmp_path / file, *options).exit_code == 0
    assert (tmp_path / "virtual").read_text() == (tmp_path / "served").read_text()


async def test_an_external_controller_steps_the_plant_and_is_judged(tmp_path):
    text = """
        plant.model = "1/s"
        period = 1
        duration = 5
        expect = [{ tag = "y", from = 3, band = [56, 60] }]
    """
    options = "--external", "--lockstep", "--modbus", "127.0.0.1:0", "--csv", tmp_path / "out.csv"
    async with launched("simulate", saved(tmp_path, text), *options, "--json") as judge:
        port = int((await judge.stderr.readline()).rpartition(b":")[2])
        async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=60) as client:
            await client.write_registers(900, struct.unpack(">HH", struct.pack(">f", 52)))
            for step in range(1, 6):
                assert (await client.read_input_registers(6500, count=2)).registers == [step - 1, 1]
                await client.write_register(6500, step)
        output, _ = await judge.communicate()
    assert (judge.returncode, json.loads(output)["expectations"][0]["value"]) == (0, [56, 60])
    assert [row["u"] for row in rows_of(tmp_path / "out.csv")] == ["52"] * 6


def test_without_a_controller_nothing_passes(tmp_path):
    text = 'plant = "sopdt"\nduration = 1\nexpect = [{ tag = "level", band = [0, 100] }]'
    options = "--external", "--modbus", "127.0.0.1:0", "--wait", "50ms"
    files = "--junit", tmp_path / "out.xml", "--csv", tmp_path / "out.csv"
    result = json_of("simulate", saved(tmp_path, text), *options, *files)
    assert (result["ok"], result["unfinished"]) == (
        False,
        "no controller read or wrote a tag for 50ms",
    )
    assert len(ElementTree.parse(tmp_path / "out.xml").findall(".//failure")) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a scenario"),
        (["sopdt-stp"], "did you mean sopdt-step?"),
        (["absent.toml"], "absent.toml: cannot be read"),
        (["sopdt-step", "--lockstep"], "need --external"),
        (["sopdt-step", "--over", "serial"], "must be modbus or opcua"),
        (
            ["sopdt-faults", "--over", "modbus"],
            "events[1].fault: --over takes no fault of the link",
        ),
        (["sopdt-step-test", "--external"], "events[0].loop: only the plant runs here"),
        (["sopdt-step", "--csv", "absent/trace.csv"], "there is no folder absent"),
        (["sopdt-step", "--csv", "mine.toml"], "could overwrite"),
        (["sopdt-step", "--plot", "trace.doc"], "must end in"),
    ],
)
def test_bad_input(arguments, message):
    result = invoke("simulate", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
