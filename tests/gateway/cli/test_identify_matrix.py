import json
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from controllers import Action, Bank, Feedforward, Fopid, Loop, Mode, Output
from gateway.config.loop_tables import FeedforwardTable
from gateway.config.process_tables import read_processes
from tests.support.records import record_of, steps
from tests.support.simulators import invoke

PUBLIC = Path(__file__).parents[4] / "shared" / "data"
TIME = np.arange(400.0)
MOVES = [steps(TIME, (10, 1), (140, -1), (270, 1)), steps(TIME, (80, 2), (200, -2))]
ROWS = [["2*exp(-3*s)/(10*s+1)", "-exp(-7*s)/(25*s+1)"], ["0", "3*exp(-2*s)/(8*s+1)"]]
BOTH = ("--input", "a", "--input", "b", "--output", "x", "--output", "y")


def write(path, rows=ROWS, moves=MOVES, head="time,a,b,x,y", share=0.002):
    record = record_of(rows, TIME, moves, share)
    table = np.vstack([TIME, record.inputs, record.outputs]).T
    np.savetxt(path, table, "%.8g", ",", header=head, comments="", encoding="utf-8")
    return path


def report(*arguments):
    result = invoke("identify", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def refusal(*arguments):
    result = invoke("identify", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    return result.stderr


def gains(found):
    return np.array([[each["gain"] for each in row] for row in found["models"]])


@pytest.fixture
def data(tmp_path):
    return write(tmp_path / "test.csv")


def test_the_json_and_the_saved_table(data, tmp_path):
    found = report(data, *BOTH, "--name", "my.unit", "--save", tmp_path / "p.toml")
    assert gains(found) == pytest.approx(np.array([[2, -1], [0, 3]]), rel=0.01)
    assert found["fit_percent"] == pytest.approx([99.8, 99.8], abs=0.05)
    assert (found["warnings"], found["feedforward"], found["rows"]) == ([], [], 400)
    cross, zero = found["models"][0][1], found["models"][1][0]
    assert (cross["kind"], cross["uncertain"], zero["model"]) == ("fopdt", False, "0")
    assert cross["intervals"]["gain"][0] < cross["gain"] < cross["intervals"]["gain"][1]
    assert (tmp_path / "p.toml").read_text().endswith(found["toml"])
    (process,), _ = read_processes(tmp_path / "p.toml")
    assert (process.name, process.inputs, process.outputs) == ("my.unit", ("a", "b"), ("x", "y"))
    assert process.model[0, 1].dead_time == pytest.approx(7, rel=0.01)


def test_one_input_and_several_outputs(tmp_path):
    data = write(tmp_path / "d.csv", [[ROWS[0][0]], [ROWS[0][1]]], MOVES[:1], "time,valve,x,y")
    found = report(data, "--output", "x", "--output", "y")
    assert gains(found) == pytest.approx(np.array([[2], [-1]]), rel=0.01)


def test_names_stay_text(tmp_path):
    names = ['a"] #', "$\\b$ [bold]", "Δx", "Δx"]
    data = write(tmp_path / "d.csv", head='time,"a""] #",$\\b$ [bold],Δx,Δx')
    options = ("--input", 2, "--disturbance", 3, "--output", 4, "--output", 5)
    shown = invoke("identify", data, *options, "--save", tmp_path / "p.toml").stdout
    (process,), _ = read_processes(tmp_path / "p.toml")
    assert all(map(str.startswith, process.inputs + process.outputs, names))
    assert (tmp_path / "p.toml").read_text(encoding="utf-8").partition("\n")[2] in shown


@pytest.mark.slow
def test_a_mark_shows_everywhere(tmp_path):
    data = write(tmp_path / "d.csv", [[ROWS[0][0], "0.02/(30*s+1)"], ROWS[1]], share=0.03)
    found = report(data, *BOTH, "--plot", tmp_path / "p.svg")
    assert [[x["uncertain"] for x in row] for row in found["models"]] == [[0, 1], [0, 0]]
    assert "# Warning: the data hardly shows the effect of b on x" in found["toml"]
    assert (tmp_path / "p.svg").read_text().count("hardly shown") == 1
    shown = invoke("identify", data, *BOTH)
    marked = [line.split()[1:3] for line in shown.stdout.splitlines() if line.startswith("?")]
    assert marked == [["x", "b"]]
    assert "warning: the data hardly shows" in shown.stderr


def test_save_replaces_only_its_own_table(data, tmp_path):
    path, one = tmp_path / "p.toml", ("--input", "b", "--output", "y", "--kind", "fopdt")
    assert invoke("identify", data, *one, "--save", path).stderr == f"Saved    {path}\n"
    assert read_processes(path)[0][0].model[0, 0].gain == pytest.approx(3, rel=0.01)
    invoke("identify", data, *BOTH, "--save", path)
    assert read_processes(path)[0][0].model.shape == (2, 2)
    for text in (path.read_text() + "[loops.A]\n", "[processes.other]\n", "notes", "# notes"):
        path.write_text(text)
        assert "was left alone" in refusal(data, *BOTH, "--save", path)
        assert path.read_text() == text
    (tmp_path / "link").hardlink_to(data)
    assert "is the data file" in refusal(data, *BOTH, "--save", tmp_path / "link")
    assert "is not a file" in refusal(data, *BOTH, "--save", tmp_path)
    assert "no folder" in refusal(data, *BOTH, "--save", tmp_path / "no" / "p.toml")


@pytest.mark.parametrize(
    "given", [["--input-before", "A=40"], ["--input-before", 40, "--input-before", 40]]
)
def test_the_level_before_the_first_row(data, given):
    lines = data.read_text().splitlines()
    data.write_text("\n".join([lines[0], *lines[11:]]))
    found = report(data, *BOTH[:6], *given)
    assert gains(found) == pytest.approx(np.array([[2, -1]]), rel=0.01)


def test_a_window_knows_the_levels_before(data):
    assert report(data, *BOTH[:6], "--from", 10)["fit_percent"][0] > 99.7


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--input", "2"], "'a' is given twice as --input"),
        (["--output", "a"], "'a' is given as --input and as --output"),
        (["--disturbance", "b"], "'b' is given as --input and as --disturbance"),
        (["--disturbance", "b"] * 7, "at most 8 inputs and disturbances, not 9"),
        (["--input-before", "3"], "say which one it is for"),
        (["--input-before", "x=3"], "'x' is none of the inputs, a, b"),
        (["--input-before", "a=low"], "'low' is no number"),
        (["--input-before", "a=1"] * 2, "twice for a"),
        (["--to", "70"], "the input b never moves from 40"),
        (["--name", ""], "--name must not be empty"),
    ],
)
def test_bad_options_are_named(data, more, cause):
    assert cause in refusal(data, *BOTH, *more)


def test_inputs_that_move_alike_give_no_table(tmp_path):
    data = write(tmp_path / "d.csv", moves=[MOVES[0], -2 * MOVES[0]])
    assert "a and b move too much alike" in refusal(data, *BOTH, "--save", tmp_path / "p.toml")
    assert not (tmp_path / "p.toml").exists()


def upset(feedforward, sign):
    """The PV's largest error after a step of the load, on the true plant, under a slow PI."""
    period, action = 0.1, Action.REVERSE if sign > 0 else Action.DIRECT
    settings = {"pv": "x", "out": Output("a"), "setpoint": 0.0, "mode": Mode.AUTO}
    bank = Bank([Loop("L", period, Fopid(0.1, 0.01), action, feedforward=feedforward, **settings)])
    valve, load, by_valve, by_load, errors = [0.0] * 31, [0.0] * 70, 0.0, 0.0, []
    for tick in range(1000):
        load.append(5.0 * (tick >= 100))
        values = {"x": by_valve + by_load, "a": valve[-1], "b": 40 + load[-1]}
        valve.append(bank.step([values[name] for name in bank.inputs])[0])
        by_valve += (sign * 2 * valve[-31] - by_valve) * -np.expm1(-period / 10)
        by_load += (-load[-71] - by_load) * -np.expm1(-period / 25)
        errors.append(abs(by_valve + by_load))
    return max(errors)


@pytest.mark.parametrize(("sign", "option"), [(1, "--disturbance"), (-1, "--input")])
def test_the_printed_feedforward_cancels_the_load_on_the_true_plant(tmp_path, sign, option):
    data = write(tmp_path / "d.csv", [[f"{sign}*{ROWS[0][0]}", ROWS[0][1]]], head="time,a,b,x")
    found = report(data, "--input", "a", option, "b", "--output", "x")
    (line,) = (each["toml"] for each in found["feedforward"])
    assert f"# {line}\n" in found["toml"]
    assert ("a, is taken as the valve" in str(found["notes"])) == (option == "--input")
    keys, known = tomllib.loads(line)["feedforward"], SimpleNamespace(tags={"b": None})
    given = FeedforwardTable.model_validate(keys, context=known)
    form = Feedforward(given.tag, given.gain, given.lead, given.lag, given.dead_time)
    assert upset(form, sign) < 0.01 * upset(None, sign)


def test_feedforwards_of_two_loops(tmp_path):
    rows = [[*ROWS[0], "4/(10*s+1)"], [*ROWS[1], "-3*exp(-5*s)/((20*s+1)*(10*s+1))"]]
    moves = [*MOVES, steps(TIME, (45, 1), (110, -1), (320, 1))]
    data = write(tmp_path / "d.csv", rows, moves, "time,a,b,d,x,y")
    found = report(data, "--disturbance", "d", *BOTH)
    first, second = found["feedforward"]
    assert found["inputs"] == ["a", "b", "d"]
    assert [first["gain"], second["gain"]] == pytest.approx([-2, 1], rel=0.01)
    assert "sooner than a can act" in first["notes"][0]
    assert "only approximate" in second["notes"][0]
    # 2·a - b + 4 = 0 and 3·b - 3 = 0
    assert float(first["notes"][-1].split()[-1]) == pytest.approx(-1.5, rel=0.01)


@pytest.mark.slow
def test_a_simulated_step_test_gives_the_column_with_its_tags(tmp_path):
    assert invoke("simulate", "column-step-test", "--csv", tmp_path / "t.csv").exit_code == 0
    inputs = ("--input", "AIC-701.out", "--input", "steam")
    found = report(tmp_path / "t.csv", *inputs, "--output", "AIC-701.pv", "--output", "bottom.true")
    assert (found["inputs"], found["outputs"]) == (["reflux", "steam"], ["top", "bottom"])
    keys = "gain", "time_constant", "dead_time"
    numbers = [[each[key] for key in keys] for row in found["models"] for each in row]
    wood_and_berry = [[12.8, 16.7, 1], [-18.9, 21, 3], [6.6, 10.9, 7], [-19.4, 14.4, 3]]
    assert np.array(numbers) / [1, 60, 60] == pytest.approx(np.array(wood_and_berry), rel=0.03)


@pytest.mark.figure
@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public records are not at hand")
def test_two_measured_heaters():
    columns = ("--input", 2, "--input", 3, "--output", 4, "--output", 5)
    found = report(PUBLIC / "apm_tclab_two_heaters.csv", *columns)
    print(found["fit_percent"], found["toml"])
    assert found["fit_percent"] == pytest.approx([95.0, 94.5], abs=0.3)
    assert gains(found).diagonal() == pytest.approx([0.57, 0.22], rel=0.03)
    assert found["models"][0][1]["uncertain"]
    assert found["models"][1][0]["uncertain"]
