"""`check` on loops that act on each other."""

import json

import pytest
from typer.testing import CliRunner

from gateway.cli import app
from tests.support.coupled import (
    COLUMN,
    COLUMN_GAINS,
    MINIMUM_PHASE,
    NON_MINIMUM_PHASE,
    loop_text,
    process_text,
    table_text,
    tags_text,
    tank_matrices,
    tank_model,
)

BLT = loop_text(1, 0.375, 0.375 / 497.4, period=6), loop_text(2, -0.075, -0.075 / 1416, period=6)
INNER, OUTER = "exp(-s)/(10*s+1)", "1/(5*s+1)"


@pytest.fixture
def check(tmp_path):
    def check(*parts):
        path = tmp_path / "plant.toml"
        path.write_text(
            'devices.plc.url = "modbus-tcp://127.0.0.1"\n' + tags_text() + "".join(parts)
        )
        text, result = (CliRunner().invoke(app, ["check", str(path), *x]) for x in ([], ["--json"]))
        assert text.exit_code == result.exit_code
        shown = " ".join(text.stdout.split())
        return json.loads(result.stdout) | {"status": result.exit_code, "text": shown}

    return check


def decoupler(**keys):
    outputs = [{"out": "u1"}, {"out": "u2"}]
    return table_text("decouplers", "D", loops=["C1", "C2"], outputs=outputs, **keys)


def reckless_column():
    """As release 0.1.0 tuned it, each loop with the model that it was then judged on."""
    return (
        loop_text(1, 8.35, 8.35 / 480, period=6, out=None, model="exp(-60*s)/(1002*s+1)"),
        loop_text(2, 2.4, 2.4 / 864, period=6, out=None, model="exp(-180*s)/(864*s+1)"),
        decoupler(kind="static", gain=COLUMN_GAINS),
    )


def cascade(kp, ki, inner=None, outer=None):
    return (
        loop_text(1, 1, 0.1, period=0.1, mode="cascade", model=inner),
        loop_text(2, kp, ki, period=0.1, out="C1", model=outer),
    )


def test_a_stable_pair_gets_its_margins_and_integrity(check):
    result = check(*BLT, process_text(COLUMN))
    (system,) = result["systems"]
    assert (result["status"], result["warnings"]) == (0, [])
    assert (system["loops"], system["stable"]) == (["C1", "C2"], True)
    assert system["margins"]["ms"] == pytest.approx(2.14, abs=0.005)
    assert system["integrity"] == {"C1": True, "C2": True}
    assert "C1, C2 stable, Ms 2.14, gain margin" in result["text"]
    assert all(each["stable"] and each["margins"]["ms"] < 2.14 for each in result["loops"])


def test_a_pair_near_the_edge_runs_with_a_warning(check):
    result = check(*reckless_column(), process_text(COLUMN))
    margins = result["systems"][0]["margins"]
    assert (margins["ms"], margins["gain"]) == pytest.approx((26.3, 1.041), rel=2e-3)
    assert result["status"] == 0
    assert "errors of 10 % in the valves' gains" in result["warnings"][0]
    assert "FRAGILE" in result["text"]
    assert "Ms 1.6" not in result["text"]


def test_a_static_decoupler_alone_gets_no_margin_and_says_what_to_add(check):
    result = check(*reckless_column())
    (system,), (warning,) = result["systems"], result["warnings"]
    assert (result["status"], system["stable"], system["margins"]) == (0, None, None)
    assert warning.startswith("decouplers.D: C1 and C2 cannot be judged together")
    assert "add a [processes] table" in warning
    assert [(each["stable"], each["margins"]) for each in result["loops"]] == [(None, None)] * 2
    assert "Ms" not in result["text"]


@pytest.mark.parametrize(("setting", "stable"), [(MINIMUM_PHASE, True), (NON_MINIMUM_PHASE, False)])
def test_state_feedback_is_judged_on_its_own_matrices(check, setting, stable):
    a, b, c = (each.tolist() for each in tank_matrices(setting))
    states = ["x1", "x2", "x3", "x4"]
    pair = (loop_text(n, 0.1, 0.0025, out=None, model="1/s") for n in (1, 2))
    result = check(*pair, decoupler(kind="state-feedback", states=states, a=a, b=b, c=c))
    assert (result["systems"][0]["stable"], result["ok"], result["warnings"]) == (
        stable,
        stable,
        [],
    )
    assert [each["stable"] for each in result["loops"]] == [stable] * 2


def test_an_unstable_pair_is_an_error(check):
    crossed = [["1/(10*s+1)", "2/(10*s+1)"], ["2/(10*s+1)", "1/(10*s+1)"]]
    pair = (loop_text(n, 1, 0.1, model="1/(10*s+1)") for n in (1, 2))
    result = check(*pair, process_text(crossed))
    (error,) = result["errors"]
    assert result["status"] == 1
    assert "processes.P: C1 and C2 together are unstable: " in error
    assert "Ms" not in result["text"]


def test_a_pair_without_integrity_runs_with_a_warning(check):
    pair = loop_text(1, 1.5, 1.5 / 110), loop_text(2, -0.12, -0.12 / 220)
    result = check(*pair, process_text(tank_model(NON_MINIMUM_PHASE)))
    assert result["status"] == 0
    assert "UNSTABLE without C1" in result["text"]
    assert any("with C1 in manual" in each for each in result["warnings"])


@pytest.mark.parametrize(
    ("inner", "stages"),
    [
        (
            None,
            process_text([[INNER]]) + process_text([[OUTER]], "Q", inputs=["y1"], outputs=["y2"]),
        ),
        (None, process_text([[INNER, "0"], [0, OUTER]], inputs=["u1", "y1"])),
        (None, process_text([[INNER], [f"{INNER}*{OUTER}"]])),
        (INNER, process_text([[OUTER]], inputs=["y1"], outputs=["y2"])),
    ],
    ids=["two tables", "one table", "from the valve", "the inner loop's model"],
)
def test_the_stages_of_a_cascade(check, inner, stages):
    assert check(*cascade(5, 2, inner), stages)["systems"][0]["stable"] is False
    calm = check(*cascade(0.5, 0.05, inner), stages)
    assert (calm["systems"][0]["stable"], calm["warnings"]) == (True, [])


def test_a_cascade_with_models_on_its_loops_runs_and_says_what_was_assumed(check):
    bold, calm = (check(*cascade(*gains, INNER, OUTER)) for gains in ((5, 2), (0.5, 0.05)))
    for result in bold, calm:
        assert (result["status"], result["systems"][0]["stable"]) == (0, None)
        assert "add a [processes] table for each stage" in result["warnings"][0]
        assert "stable alone" in result["text"]
        assert "Ms" not in result["text"]
    assert ["UNSTABLE" in each["warnings"][0] for each in (bold, calm)] == [True, False]


def test_a_cascade_without_models_is_listed_as_not_judged(check):
    result = check(*cascade(5, 2))
    assert (result["systems"][0]["stable"], result["warnings"]) == (None, [])
    assert "C1, C2 not judged" in result["text"]


def test_sets_are_joined_by_what_acts_back_and_by_nothing_else(check):
    def sets(*parts):
        return [each["loops"] for each in check(*parts)["systems"]]

    def own(n):
        return process_text([["1/s", "1/s"]], f"P{n}", inputs=[f"u{n}", "x1"], outputs=[f"y{n}"])

    def reading(n, other):
        return loop_text(n, 0.5, feedforward={"tag": f"y{other}", "gain": 0.1})

    assert sets(loop_text(1, 0.5), loop_text(2, 0.5), loop_text(3, 0.5), own(1), own(2)) == [
        ["C1"],
        ["C2"],
    ]
    assert sets(loop_text(1, 0.5), reading(2, 1), own(1), own(2)) == [["C1"], ["C2"]]
    assert sets(reading(1, 2), reading(2, 1), own(1), own(2)) == [["C1", "C2"]]


@pytest.mark.parametrize(
    ("table", "error"),
    [
        (
            process_text(COLUMN, inputs=["u1", "uu2"]),
            "processes.P.inputs: uu2 names no tag; did you",
        ),
        (process_text(COLUMN, at={"lod": 1}), "processes.P.at: lod names no tag"),
        (
            process_text(COLUMN, inputs=["u1"]),
            "a row for each output (2), with an element for each",
        ),
        (process_text(COLUMN, inputs=["u1", "u1"]), "u1 is twice among the inputs"),
        (process_text([["1", "1"], ["1"]]), "processes.P.model: has rows of 1 and of 2 elements"),
        (process_text([["1", "1/(s+"], ["1", "1"]]), "processes.P.model: row 1, column 2: "),
        (process_text([["1"] * 9], inputs=["u1"]), "needs 1 to 8 rows"),
        (process_text(COLUMN, outputs=["y1", "u3"], inputs=["u3", "y1"]), "in a circle"),
        (process_text([["1"]], outputs=["u2"]), "u2 is written by C2, so it is an input"),
        (process_text(COLUMN) + process_text([["1"]], "Q"), "processes.P leads from u1 to y1 too"),
    ],
    ids=lambda each: each[-24:].strip(),
)
def test_a_faulty_process_is_refused_with_its_cause(check, table, error):
    result = check(*BLT, table)
    assert result["status"] == 2
    assert error in " ".join(result["errors"])


def test_a_process_that_no_loop_uses_draws_a_warning(check):
    result = check(*BLT, process_text([["1/s"]], inputs=["u3"], outputs=["y3"]))
    assert result["warnings"] == ["processes.P: has no tag that a loop controls or writes"]


def test_simulate_runs_an_unstable_design_and_says_so(tmp_path):
    (tmp_path / "loops.toml").write_text(
        loop_text(1, 50, pv="top", out="reflux", period=6)
        + process_text([[COLUMN[0][0]]], inputs=["reflux"], outputs=["top"])
    )
    (scenario := tmp_path / "try.toml").write_text(
        'plant = "column"\nduration = "1min"\ngateway = "loops.toml"'
    )
    result = CliRunner().invoke(app, ["simulate", str(scenario)])
    assert result.exit_code == 0
    assert "`run` would refuse it: processes.P: C1 is unstable" in result.stderr
