import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.plant_loops import random_loop
from tests.support.simulators import invoke

PUBLIC = Path(__file__).parents[4] / "shared" / "data"
public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public records are not at hand")


def report(*arguments):
    result = invoke(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def write(path, head, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([head, *rows]))
    return path


@pytest.fixture
def step_test(tmp_path):
    time = np.arange(200.0)
    y = 20 + 15 * (1 - np.exp(-np.maximum(time - 22.5, 0) / 30))
    return write(tmp_path / "step.csv", "time,$\\valve$,temp", time, 40 + 10 * (time >= 20), y)


def test_identify(step_test, tmp_path):
    found = report("identify", step_test, "--plot", tmp_path / "fit.svg")
    numbers = [found[key] for key in ("gain", "time_constant", "dead_time", "fit_percent")]
    assert numbers == pytest.approx([1.5, 30, 2.5, 100], rel=1e-4)
    assert (found["kind"], found["model"]) == ("fopdt", "1.5*exp(-2.5*s)/(30*s+1)")
    assert found["columns"] == {"time": "time", "input": "$\\valve$", "output": "temp"}
    assert "fopdt: 100.0 %" in (tmp_path / "fit.svg").read_text()
    shown = invoke("identify", step_test).stdout
    for part in ("Model    1.5*exp(-2.5*s)/(30*s+1)", "0 dropped", "fractional"):
        assert part in shown


def test_a_window_that_starts_at_the_step_knows_the_level_before(step_test):
    found = report("identify", step_test, "--kind", "fopdt", "--from", 20, "--to", 150)
    assert (found["rows"], found["gain"]) == (131, pytest.approx(1.5, rel=1e-4))


def test_identify_says_what_is_wrong(step_test):
    poor = invoke("identify", step_test, "--kind", "integrating")
    assert (poor.exit_code, "warning: the fit is poor" in poor.stderr) == (0, True)
    for options, cause in [
        (["--to", 15], "input never moves from 40"),
        (["--from", 500], "no rows lie between"),
        (["--from", "noon"], "--from 'noon'"),
        (["--output", "level"], "'level' is no column"),
        (["--output", 2, "--input", 2], "different columns"),
        (["--plot", "fit.bmp"], "must end in"),
        (["--encoding", "base64"], "--encoding"),
        (["--sample-time", "0"], "above zero"),
    ]:
        result = invoke("identify", step_test, *options, "--json")
        assert result.exit_code == 2
        assert cause in json.loads(result.stdout)["errors"][0]


@pytest.fixture
def routine(tmp_path):
    def routine(words):
        loop = random_loop(1, "fast", "quiet", sticky=True, samples=1000)
        modes = np.where(np.arange(1000) < 100, *words)
        columns = (np.arange(1000), loop.pv, loop.setpoint, loop.out, modes)
        return write(tmp_path / "loop.csv", "time,pv,setpoint,out,mode", *columns)

    return routine


def test_assess(routine, tmp_path):
    file = routine(["MAN", "Auto"])
    found = report("assess", file, "--dead-time", "3s", "--plot", tmp_path / "health.svg")
    assert (found["stiction"], found["judged"], found["dead_time"]) == ("likely", [100, 999], 3)
    assert found["time_in_mode"] == {"manual": 100, "auto": 899}
    assert "Stiction likely" in (tmp_path / "health.svg").read_text()
    shown = invoke("assess", file).stdout
    for part in ("Stiction      likely", "dead time of 1 s, assumed", "auto 90.0 %, manual 10.0 %"):
        assert part in shown


def test_the_consoles_export_is_read_as_it_is(tmp_path):
    rows = [
        f"2026-12-20T08:31:{n:02}.100Z,{n or ''},50.0,-2.5,{'auto' if n else 'fault'}"
        for n in range(60)
    ]
    found = report("assess", write(tmp_path / "LIC.csv", "time,pv,setpoint,out,mode", rows))
    assert (found["time_in_mode"], found["dropped_rows"]) == ({"auto": 58, "fault": 1}, 1)


def test_modes_in_a_code_of_their_own(routine):
    file = routine([4, 16])
    assert "see --auto" in report("assess", file)["notes"][-1]
    assert report("assess", file, "--auto", 16)["time_in_mode"] == {"4": 100, "auto": 899}


def test_a_short_record_is_undetermined(routine, tmp_path):
    file = routine(["auto", "auto"])
    found = report("assess", file, "--to", 50, "--plot", tmp_path / "health.png")
    verdicts = [found[key] for key in ("oscillating", "period", "stiction", "harris")]
    assert verdicts == [None, None, "undetermined", None]
    assert invoke("assess", file, "--to", 50).stdout.count("undetermined") == 3
    assert invoke("assess", file, "--limits", 9, 1).exit_code == 2


@public
@pytest.mark.slow
@pytest.mark.figure
@pytest.mark.parametrize(
    ("arguments", "reference"),
    [
        ("airflow.csv --from 199.94", (0.92035, 1.0507, 0.1372, 98.05)),
        ("airflow.csv", (0.8976, 1.049, 0.165, 89.28)),
        ("apm_tclab.xlsx", (0.3607, 138.1, 14.24, 96.49)),
        ("fomcon_multitank.xlsx --input-before 0", (0.1840, 31.52, 0.17, 90.06)),
    ],
)
def test_public_step_tests(arguments, reference):
    name, *options = arguments.split()
    found = report("identify", PUBLIC / name, *options)
    print(found["model"], f"{found['fit_percent']:.2f} %")
    numbers = [found[key] for key in ("gain", "time_constant", "dead_time")]
    assert numbers == pytest.approx(reference[:3], rel=0.001, abs=0.002)
    assert found["fit_percent"] == pytest.approx(reference[3], abs=0.02)


@public
@pytest.mark.figure
@pytest.mark.parametrize(
    ("name", "stiction", "period"),
    [
        ("stiction_FIC46005", "likely", pytest.approx(550, rel=0.1)),
        ("stiction_FIC31102", "undetermined", None),  # a miss: the valve does stick
        ("nostiction_LIC31102B", "unlikely", pytest.approx(153, rel=0.01)),
        ("nostiction_FIC20502", "unlikely", None),
    ],
)
def test_public_plant_records(name, stiction, period):
    found = report("assess", PUBLIC / f"{name}.txt")
    print({key: found[key] for key in ("stiction", "oscillating", "period", "harris")})
    assert (found["stiction"], found["period"]) == (stiction, period)


@public
def test_a_public_register_list():
    tags = report("tags", "import", PUBLIC / "volttron_catalyst371.csv")["tags"]
    assert len(tags) == 42
    assert [tags[name]["address"] for name in ("ReturnAirCO2", "ESMMode")] == [
        "input:1001",
        "coil:1110",
    ]
    assert tags["ServiceSwitch"]["type"] == "int32"
