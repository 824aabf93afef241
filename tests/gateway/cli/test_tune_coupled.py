"""`tune pair`, `multiloop` and `decouple`, as a user calls them."""

import json
import tomllib

import pytest

from tests.gateway.cli.test_tune import DEVICE, call, tags
from tests.support.coupled import (
    COLUMN,
    COLUMN_GAINS,
    MINIMUM_PHASE,
    NON_MINIMUM_PHASE,
    loop_text,
    process_text,
    tank_matrices,
    tank_model,
)

PLANT = DEVICE + tags("u1", "u2", "u3", "y1", "y2", "y3", "y1_setpoint", "y2_setpoint")
STAGES = process_text([["exp(-s)/(10*s+1)"]], "inner") + process_text(
    [["1/(5*s+1)"]], "outer", inputs=["y1"], outputs=["y2"]
)
TWO_ROWS = process_text([["-2*exp(-s)/(10*s+1)"], ["3*exp(-4*s)/((10*s+1)*(50*s+1))"]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def tune(folder):
    def run(words, text=None, status=0):
        (folder / "process.toml").write_text(text or process_text(COLUMN))
        return call(f"tune {words} --process process.toml", status)

    return run


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("multiloop --method blt", None),
        ("decouple", None),
        ("decouple --kind static", None),
        ("decouple", process_text([[b, a, "1/(99*s+1)"] for a, b in COLUMN])),
        pytest.param("multiloop", STAGES, marks=pytest.mark.slow),
        pytest.param("multiloop", TWO_ROWS, marks=pytest.mark.slow),
    ],
    ids=["blt", "inverted", "static", "crossed with a disturbance", "stages", "two rows"],
)
def test_the_saved_tables_pass_check_with_the_same_margins(tune, folder, words, text):
    found = tune(f"{words} --save loops.toml --json", text)
    saved = (folder / "loops.toml").read_text()
    assert saved.endswith(found["toml"])
    (folder / "plant.toml").write_text(PLANT + saved)
    checked = call("check plant.toml --json")
    (system,) = checked["systems"]
    assert (system["stable"], checked["warnings"]) == (True, [])
    for key in "ms", "gain":
        assert system["margins"][key] == pytest.approx(found["margins"][key], rel=1e-3)
    assert all(loop["load"]["iae"] > 0 < loop["noise_gain"] for loop in found["loops"])


@pytest.mark.slow
def test_the_saved_tables_control_the_simulated_column(tune, folder):
    names = {"inputs": ["reflux", "steam"], "outputs": ["top", "bottom"]}
    tune("decouple --mode auto --save loops.toml", process_text(COLUMN, **names))
    (folder / "step.toml").write_text(
        'plant = "column"\ngateway = "loops.toml"\nduration = "1h"\n'
        '[[events]]\nat = "1min"\nset = { top_setpoint = 1 }\n'
        '[[expect]]\ntag = "top"\nfrom = "1min"\nsettling_time = "10min"\ntolerance = 0.02\n'
    )
    assert call("simulate step.toml --json")["ok"]


@pytest.mark.slow
def test_a_cascade_is_wired_from_the_inside_out(tune):
    inner, outer = tomllib.loads(tune("multiloop --json", TWO_ROWS)["toml"])["loops"].values()
    assert (inner["out"], inner["mode"], inner["action"]) == ("u1", "cascade", "direct")
    assert (outer["out"], outer["mode"], outer["action"]) == ("y1_loop", "manual", "direct")
    assert "setpoint" not in inner


@pytest.mark.slow
def test_a_configuration_keeps_its_names_periods_limits_and_pairing(tune):
    text = PLANT + process_text([[*row, "1/(s+1)"][::-1] for row in COLUMN])
    text += loop_text(1, 0.1, out="u3", period="10s", out_limits=[5, 95], pv_filter="20s")
    text += loop_text(2, 0.1, period="20s", setpoint=7, model="1/(s+1)")
    found = tune("multiloop --json", text)
    one, two = (tomllib.loads(found["toml"])["loops"][name] for name in ("C1", "C2"))
    assert (one["out"], one["out_limits"], one["pv_filter"]) == ("u3", [5, 95], "20s")
    assert (one["period"], two["period"], two["setpoint"], two["mode"]) == ("10s", "20s", 7, "auto")
    assert found["warnings"] == ["C2 loses its model, made for the former tuning"]
    assert 1.57 < found["margins"]["ms"] <= 1.6

    tables = tomllib.loads(tune("decouple --kind static --json", text)["toml"])
    assert [(x["period"], x["mode"]) for x in tables["loops"].values()] == [("10s", "manual")] * 2
    assert tables["decouplers"]["P_decoupler"]["outputs"][0] == {"out": "u3", "out_limits": [5, 95]}


def test_pair_keeps_the_files_order_and_says_what_it_chose(tune):
    found = tune("pair --json", process_text([[b, a, "1/(9*s+1)"] for a, b in COLUMN]))
    assert found["rga"][0] == pytest.approx([-1.0094, 2.0094], abs=5e-5)
    assert found["pairing"] == {"y1": "u2", "y2": "u1"}
    assert "take u3 for a disturbance" in found["warnings"][0]
    for pairing in "2,1", "u2,u1", "y2=u1":
        assert tune(f"pair --pairing {pairing} --json")["niederlinski"] < 0


def test_a_refusal_exits_with_1_and_saves_nothing(tune, folder):
    text = process_text(tank_model(NON_MINIMUM_PHASE))
    found = tune("decouple --save loops.toml --json", text, 1)
    assert (found["ok"], found["toml"], found["margins"]) == (False, None, None)
    assert "+0.0128/s" in found["reason"]
    assert not (folder / "loops.toml").exists()


@pytest.mark.slow
def test_a_limit_that_is_not_met_exits_with_1(tune):
    assert "NOT MET: no tuning was found" in tune("multiloop --ms 1.05", STAGES, 1)


def test_save_replaces_only_its_own_unedited_file(tune, folder):
    line, saved = "multiloop --method blt --save", folder / "loops.toml"
    tune(f"{line} loops.toml")
    tune(f"{line} loops.toml --mode auto")
    saved.write_text(edited := saved.read_text().replace('"auto"', '"off"'))
    assert "was left alone" in tune(f"{line} loops.toml", status=2)
    assert saved.read_text() == edited
    assert "is the --process file" in tune(f"{line} ./process.toml", status=2)


@pytest.mark.slow
def test_a_fragile_design_is_warned_of_and_drawn(tune, folder):
    rows = [[f"{x}*exp(-s)/(75*s+1)" for x in row] for row in ([87.8, -86.4], [108.2, -109.6])]
    text = tune("decouple --kind static --plot steps.svg", process_text(rows))
    assert "WARNING: an error of 10 % in the inputs' gains" in text
    assert "Step of y2" in (folder / "steps.svg").read_text()


@pytest.mark.parametrize(
    ("words", "text", "cause"),
    [
        ("pair", process_text([[1, 2], [2, 4]]), "singular"),
        ("pair --pairing u1", None, "--pairing must give each output"),
        ("pair --output y9", None, "y9 is not among the outputs"),
        ("pair --name Q", None, "no process 'Q'"),
        ("pair", STAGES + process_text([[1]], inputs=["a"], outputs=["b"]), "--name P"),
        ("pair", process_text(COLUMN) + process_text(COLUMN, "Q"), "operating point"),
        ("pair", process_text(COLUMN) + loop_text(1, 1, out="LS"), "C1 moves LS"),
        ("decouple", STAGES, "form a cascade"),
        ("decouple --gain [[1]]", None, "--process cannot go with --gain"),
        ("multiloop --ms 1", None, "from 1.01"),
        ("multiloop --method luck", None, "optimal or blt"),
        ("multiloop --model 1/s", None, "--model is for a single loop"),
        ("multiloop", process_text([["1/(s-1)"]]), "must settle or integrate"),
    ],
)
def test_bad_input_is_named(tune, words, text, cause):
    assert cause in tune(words, text, 2)


def test_gains_alone_are_not_judged_but_tuned_with_care(folder):
    models = f"--model {COLUMN[0][0]} --model={COLUMN[1][1]}"
    found = call(f"tune decouple --gain '{COLUMN_GAINS}' {models} --period 6s --json")
    for each in found, *found["loops"]:
        assert (each["stable"], each["margins"], each["step"]) == (None, None, None)
    assert "--process" in found["warnings"][0]
    toml = found["toml"].replace("VALVE-", "u")
    for n in "12":
        toml = toml.replace(
            f"LOOP-{n}]\n", f'LOOP-{n}]\npv = "y{n}"\nsetpoint = 1\nmode = "auto"\n'
        )
    (folder / "plant.toml").write_text(f"{PLANT}{toml}\n{process_text(COLUMN)}")
    assert call("check plant.toml --json")["systems"][0]["margins"]["ms"] < 1.6


@pytest.mark.parametrize(("setting", "stable"), [(MINIMUM_PHASE, True), (NON_MINIMUM_PHASE, False)])
def test_state_feedback_is_judged_with_its_hidden_modes(setting, stable):
    named = zip("abc", tank_matrices(setting), strict=True)
    matrices = " ".join(f"--{name} '{json.dumps(x.tolist())}'" for name, x in named)
    found = call(f"tune decouple {matrices} --period 1s --json", 0 if stable else 1)
    for each in found, *found["loops"]:
        assert (each["stable"], bool(each["margins"]), bool(each["step"])) == (stable,) * 3


@pytest.mark.slow
def test_a_retuned_cascade_closes_no_loop_that_the_file_has_open(tune):
    text = STAGES + loop_text(1, 1, mode="manual") + loop_text(2, 1, out="C1", mode=None)
    loops = tomllib.loads(tune("multiloop --json", text)["toml"])["loops"]
    assert [(x["out"], x["mode"]) for x in loops.values()] == [("u1", "manual"), ("C1", "off")]


def test_other_operating_points_are_judged_too(tune):
    text = process_text([["exp(-s)/(9*s+1)"]], "low", at={"u3": 1})
    text += process_text([["9*exp(-s)/(9*s+1)"]], "high", at={"u3": 2})
    (warning,) = tune("multiloop --name low --json", text)["warnings"]
    assert "leaves out high; with all the processes, these loops are UNSTABLE" in warning


def test_a_high_loop_gain_is_warned_of_and_tc_lowers_it(tune):
    text = process_text([["2*exp(-s)/(500*s+1)"]])
    assert "--tc slows it" in tune("multiloop --json", text)["warnings"][0]
    slowed = tune("multiloop --tc 50 --json", text)
    assert slowed["warnings"] == []
    assert slowed["loops"][0]["margins"]["crossover"] == pytest.approx(1 / 50, rel=0.01)


PAIR = [["2*exp(-2*s)/(10*s+1)", "exp(-4*s)/(12*s+1)"], ["exp(-5*s)/(9*s+1)", "2*exp(-s)/(8*s+1)"]]


def checked_with(found, folder, rest="", status=0):
    (folder / "plant.toml").write_text(PLANT + rest + found["toml"])
    return call("check plant.toml --json", status)["systems"][0]


@pytest.mark.parametrize("words", ["multiloop --method blt", "decouple", "decouple --kind static"])
def test_a_falling_curve_is_allowed_for(tune, folder, words):
    curve = {"at": [0, 50, 100], "out": [100, 55, 0]}
    loops = loop_text(1, 0.1, action="direct", curve=curve) + loop_text(2, 0.1)
    found = tune(f"{words} --json", PLANT + process_text(PAIR) + loops)
    system = checked_with(found, folder)
    assert (found["stable"], system["stable"]) == (True, True)
    assert found["margins"] == pytest.approx(system["margins"])


def test_a_configuration_is_judged_at_all_its_operating_points(tune, folder):
    text = PLANT + process_text([["exp(-s)/(9*s+1)"]], "low", at={"u3": 1})
    text += process_text([["9*exp(-s)/(9*s+1)"]], "high", at={"u3": 2})
    found = tune("multiloop --name low --save loops.toml --json", text, 1)
    assert (found["ok"], found["stable"], found["margins"]) == (False, False, None)
    assert not (folder / "loops.toml").exists()


def test_tables_that_check_refuses_are_not_called_stable(tune):
    text = DEVICE + tags("y1", "y1_setpoint") + process_text([["exp(-s)/(9*s+1)"]])
    found = tune("multiloop --json", text, 1)
    assert found["stable"] is None
    assert "`check` refuses" in found["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("words", ["decouple", "decouple --kind static", "multiloop --name P"])
def test_a_design_goes_onto_the_files_slow_inner_loop(tune, folder, words):
    inner = loop_text(3, 0.1, 0.02, mode="cascade", setpoint=None)
    inner += process_text([["exp(-s)/(3*s+1)"]], "flow", inputs=["u3"], outputs=["y3"])
    found = tune(f"{words} --json", PLANT + inner + process_text(PAIR, inputs=["y3", "u2"]))
    assert 'out = "C3"' in found["toml"]
    system = checked_with(found, folder, inner)
    assert (found["stable"], system["stable"]) == (True, True)
    assert found["margins"] == pytest.approx(system["margins"])
    # An Ms of 1.6 over the outer PVs leaves each of their loops a phase margin of 36° at least.
    assert all(each["margins"]["phase_deg"] > 35 for each in found["loops"])


@pytest.mark.slow
def test_a_static_decoupler_is_tuned_despite_a_slow_zero(tune):
    rows = [["1/(2*s+1)", "1.04/(30*s+1)^2"], ["1/(35*s+1)^2", "1/(3*s+1)"]]
    assert tune("decouple --kind static --json", process_text(rows))["margins"]["ms"] <= 1.6


def test_the_doubts_of_identify_are_kept(tune):
    doubt = "the noise could hide a gain of 0.3"
    text = process_text([["exp(-s)/(9*s+1)", "0"], PAIR[1]]) + f"\n# Warning: {doubt}\n"
    text += "[http]\n# Warning: of no process\n"
    text += process_text([[1]], "Q", inputs=["a"], outputs=["b"]) + "\n# Warning: another\n"
    found = tune("multiloop --method blt --name P --json", text)
    assert found["toml"].endswith(f"]\n# Warning: {doubt}\n")
    assert found["warnings"] == [f"processes.P: {doubt}"]
    assert "doubts this model" in found["advice"]


@pytest.mark.slow
def test_blt_is_detuned_where_its_log_modulus_hides_a_peak(tune):
    rows = [
        ["4*exp(-27*s)/(50*s+1)", "1.8*exp(-28*s)/(60*s+1)", "5.9*exp(-27*s)/(50*s+1)"],
        ["5.4*exp(-18*s)/(50*s+1)", "5.7*exp(-14*s)/(60*s+1)", "6.9*exp(-15*s)/(40*s+1)"],
        ["4.4*exp(-20*s)/(33*s+1)", "4.4*exp(-22*s)/(44*s+1)", "7.2/(19*s+1)"],
    ]
    found = tune("multiloop --method blt --json", process_text(rows))
    assert found["margins"]["ms_balanced"] <= 2.5
    assert "BLT does not suit" in found["warnings"][0]


RAMPS = [["0.1*exp(-s)/s", "exp(-2*s)/(9*s+1)"], ["0.03*exp(-3*s)/s", "2*exp(-s)/(5*s+1)"]]
LATE = [["2*exp(-30*s)/(50*s+1)", "exp(-9*s)/(50*s+1)"], ["exp(-60*s)/(60*s+1)", "4/(70*s+1)"]]


@pytest.mark.parametrize(
    ("words", "rows", "ending"),
    [
        ("decouple", RAMPS, "Use single loops (`tune multiloop`)"),
        ("decouple --kind static", RAMPS, "Use single loops (`tune multiloop`)"),
        ("multiloop", [["1/(9*s+1)", "0.01/s"], ["0", "1/(5*s+1)"]], "or use another input"),
        (
            "decouple --period 1ms",
            LATE,
            "of u2 is over 10,000 periods; lengthen the period (--period)",
        ),
    ],
)
def test_a_refusal_gives_only_advice_that_works(tune, words, rows, ending):
    assert tune(f"{words} --json", process_text(rows), 1)["reason"].endswith(ending)


def test_an_added_delay_names_its_valve(tune):
    notes = tune("decouple --period 1s --json", process_text(LATE))["notes"]
    assert notes[0].startswith("u2 is delayed by 21 s")


@pytest.mark.slow
def test_a_given_limit_is_held_at_every_slope_of_a_curve(tune):
    curve = {"at": [0, 50, 100], "out": [0, 70, 100]}
    text = PLANT + process_text([["exp(-2*s)/(9*s+1)"]]) + loop_text(1, 0.1, curve=curve)
    assert tune("multiloop --ms 1.6 --json", text)["margins"]["ms"] <= 1.6
