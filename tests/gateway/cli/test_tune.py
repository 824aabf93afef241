"""`tune` and `stability`, as a user calls them."""

import json
import re
import shlex
import tomllib

import pytest
from typer.testing import CliRunner

from gateway.cli import app
from tests.support.papers import HEATER, MOTOR, SLUDGE, SOPDT, SPRAY

TURBINE = "--a [[-0.2,0],[0,-0.2]] --b [[45.736,28.07],[0.174,-0.085]] --c [[1,0],[0,1]]"
DEVICE = '[devices.dcs]\nurl = "opc.tcp://127.0.0.1:4840"\nsecurity = "none"\n'


def call(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in line else result.output


def tags(*names):
    return "[tags]\n" + "".join(
        f'{name} = {{ device = "dcs", address = "s={name}", range = [0, 100] }}\n' for name in names
    )


RULE = "form tf d-weight"
RELEASED_OPTIONS = {
    "simc": f"{RULE} tc",
    "ziegler-nichols": RULE,
    "chr": RULE,
    "technical-optimum": RULE,
    "max-stability": f"{RULE} pade lags",
    "root-locus": "k ms overshoot tf",
    "newton": "wc pm lambda mu gm iterations tf d-weight",
    "localization": "c k t order settling ms overshoot",
    "hinf": "wc w1 w2 w3",
    "robust": "ms overshoot hf-gain peak-out fractional seed",
    "decouple": "a b c gain tc",
}
PROCESS = "process name input output pairing"
DESIGN = f"{PROCESS} ms favour tc mode save"
OPTIONS = RELEASED_OPTIONS | {
    "pair": PROCESS,
    "multiloop": f"{DESIGN} method",
    "decouple": f"{RELEASED_OPTIONS['decouple']} {DESIGN} kind",
}


def options_in_help(words):
    return set(re.findall(r"(?m)^  --([\w-]+)", call(f"tune {words} --help")))


@pytest.mark.parametrize("method", OPTIONS)
def test_help_shows_a_methods_own_options_and_no_others(method):
    common = {"model", "period", "compare", "band", "plot", "json", "help"}
    assert options_in_help("") == common
    assert options_in_help(method) == common | set(OPTIONS[method].split())
    assert re.search(rf"(?m)^  {method}  ", call("tune --help"))


def test_a_comparison_takes_all_options_but_those_that_set_gains():
    released = set(" ".join(RELEASED_OPTIONS.values()).split())
    assert released - options_in_help("--compare") == {"a", "b", "c", "gain", "k", "t"}


@pytest.mark.parametrize(
    "line", ["--tc 4 --form pi {} SIMC", "--form=pi simc --tc=4 {}", "{} --tc 4 --form pi -- simc"]
)
def test_options_may_stand_before_the_method(line):
    found = call("tune --json " + line.format("--model 2*exp(-s)/(20*s+1)"))
    assert found["controller"] == {"kind": "pid", "kp": 2, "ki": 0.1, "kd": 0}


def test_a_tuning_is_given_in_every_form():
    # SIMC's series PID: kc = 20/(2*(4 + 1)), ti = 20, td = 5.
    line = "tune simc --model 2*exp(-s)/((20*s+1)*(5*s+1)) --tc 4 --period 0.1"
    gains = call(f"{line} --json")["gains"]
    assert gains["series"] == {"kc": 2, "pb": None, "ti": 20, "td": 5}
    assert gains["isa"] == {"kc": 2.5, "pb": None, "ti": 25, "td": 4}
    assert 'ISA form        kc = 2.5, ti = "25s", td = "4s", tf = "0.2s"' in call(line)


@pytest.mark.parametrize(
    "gains",
    [
        "--kc 2.5 --ti 25 --td 4s",
        "--form series --kc 2 --ti 20s --td 5 --tf 0.4",
        "--pb 10 --ti 25 --td 4 --pv-range 0,400 --out-range 0,100",
    ],
)
def test_stability_takes_every_form(gains):
    line = "stability --json --model 2*exp(-s)/(20*s+1)^2"
    parallel = call(f"{line} --kp 2.5 --ki 0.1 --kd 10 --tf 0.4")
    assert call(f"{line} {gains}")["margins"] == pytest.approx(parallel["margins"])


def test_newton_prints_the_papers_result():
    found = call(f"tune newton --model {HEATER} --wc 0.1 --pm 60 --json")
    assert found["controller"] == pytest.approx(
        {
            "kind": "fopid",
            "kp": -0.00293395,
            "ki": 0.01030466,
            "kd": 0.05335501,
            "lambda": 0.9,
            "mu": 0.5,
        },
        abs=5e-9,
    )
    assert found["stable"] is True
    margins = [found["margins"][key] for key in ("gain", "phase_deg", "ms")]
    assert margins == pytest.approx([4.122, 60, 1.364], abs=5e-4)


@pytest.mark.parametrize(
    "method",
    [
        "simc --form PI",
        "ziegler-nichols --tf 0.2",
        "chr --d-weight 0.5",
        "technical-optimum",
        "max-stability --pade 1/2",
        "root-locus --k 0.5",
        "newton --wc 0.2 --pm 60",
        "localization --c 0.26 --k 4 --t 3.5",
        "hinf",
    ],
)
def test_the_printed_lines_pass_check_with_the_same_margins(tmp_path, method):
    line = f"tune {method} --model=-{SOPDT} --period 200ms"
    pasted, _, figures = call(line).partition("\n\n")
    assert all(word in figures for word in ("Stable", "gain margin", "Ms", "overshoots", "settles"))
    assert tomllib.loads(pasted)["action"] == "direct"
    loop = f'[loops.L]\npv = "PV"\nout = "OUT"\nsetpoint = 1\nmode = "auto"\n{pasted}\n'
    (path := tmp_path / "plant.toml").write_text(DEVICE + tags("PV", "OUT") + loop)
    (checked,) = call(f"check {path} --json")["loops"]
    assert checked["margins"] == pytest.approx(call(f"{line} --json")["margins"])


def test_the_printed_decoupler_passes_check(tmp_path):
    found = call(f"tune decouple {TURBINE} --period 100ms --json")
    assert found["rga"][0][0] == pytest.approx(0.4432, abs=5e-5)
    toml = found["toml"]
    for n in "12":
        toml = toml.replace(
            f"LOOP-{n}]\n", f'LOOP-{n}]\npv = "STATE-{n}"\nsetpoint = 1\nmode = "auto"\n'
        )
    (path := tmp_path / "plant.toml").write_text(
        DEVICE + tags("STATE-1", "STATE-2", "VALVE-1", "VALVE-2") + toml
    )
    assert [loop["stable"] for loop in call(f"check {path} --json")["loops"]] == [True, True]


def test_several_models_give_the_worst_of_each_figure():
    found = call(f"tune simc --model {SOPDT} --model 0.5*exp(-0.2*s)/(60*s^2+19*s+1) --json")
    each = [model["margins"] for model in found["models"]]
    assert each[0]["gain"] == found["margins"]["gain"] < each[1]["gain"]
    assert each[1]["phase_deg"] == found["margins"]["phase_deg"] < each[0]["phase_deg"]
    assert found["step"]["settling_time"] == found["models"][1]["step"]["settling_time"]


@pytest.mark.parametrize(
    "keys",
    [
        'period = "100ms"\naction = "reverse"\nmodel = "1/s"\n'
        'controller = { kind = "fopid", kp = 50, ki = 10, kd = 20, lambda = 0.9, mu = 0.8 }',
        f'period = "200ms"\naction = "direct"\nmodel = "{SPRAY[50]}"\n'
        'controller = { kind = "pid", kp = 0.07 }',
    ],
    ids=["turbine flow", "inner spray loop"],
)
def test_check_rejects_the_papers_tunings_at_too_long_a_period(tmp_path, keys):
    loop = f'[loops.L]\npv = "PV"\nout = "OUT"\nsetpoint = 1\nmode = "auto"\n{keys}\n'
    (path := tmp_path / "plant.toml").write_text(DEVICE + tags("PV", "OUT") + loop)
    assert "is unstable at a period" in call(f"check {path}", 1)


def test_a_static_decoupler_shows_its_relative_gains():
    assert "Relative gain array = [[-0.2, 1.2], [1.2, -0.2]]" in call(
        "tune decouple --gain [[1,2],[3,1]]"
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"tune simc --model {MOTOR}", "# Not stable: do not use."),
        (f"tune ziegler-nichols --model {SOPDT} --period 2s", "UNSTABLE, sampled every 2s"),
        (f"tune simc --model {SOPDT} --model 9*{SOPDT}", "Model 2: UNSTABLE"),
        (f"tune newton --model {HEATER} --wc 0.1 --pm 60 --gm 5", "NOT MET: the gain margin"),
        (
            "tune decouple --a [[0,1],[-2,-3]] --b [[0],[1]] --c [[-1,1]]",
            "unstable pole that no loop",
        ),
        (
            "stability --model 1/s --kp 50 --ki 10 --kd 20 --lambda 0.9 --mu 0.8 --period 100ms",
            "UNSTABLE",
        ),
        (f"stability --model={SPRAY[50]} --kp 0.07", "check the action"),
        ("stability --model 1/(s^2+1)^3 --kp 1", "UNDECIDED"),
    ],
)
def test_a_result_that_cannot_be_used_exits_with_1(line, words):
    assert words in call(line, 1)


def test_stability_gives_margins_periods_and_regions(tmp_path):
    picture = tmp_path / "region.svg"
    found = call(f"stability --model={SPRAY[50]} --kp 0.07 --action direct --plot {picture} --json")
    assert found["stable"] is True
    assert found["margins"]["gain"] == pytest.approx(1.115, abs=5e-4)
    assert found["longest_period"] == pytest.approx(0.17, abs=0.005)
    assert found["longest_period_late_write"] == pytest.approx(0.06, abs=0.005)
    assert found["regions"][0]["kp_range"] == pytest.approx([-1 / 118.74, 0.07 * 1.115], rel=1e-3)
    assert "kp = 0.07, ki = 0: stable" in picture.read_text()


@pytest.mark.slow
def test_stability_judges_a_predictor_and_a_pv_filter():
    line = "stability --model exp(-30*s)/(10*s+1) --kp 6 --ki 0.6 --period 1s"
    assert "UNSTABLE" in call(line, 1)
    assert "WARNING: an error in the model of 10 %" in call(f"{line} --predictor smith")
    line = "stability --model 1/s --kp 2.5 --period 1s --json"
    # A filter of weight 1/2 holds an integrator up to kp·h = 6.
    found = call(f"{line} --pv-filter 1.442695s")
    assert (found["margins"]["gain"], found["regions"]) == (pytest.approx(6 / 2.5, rel=1e-4), [])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--model exp(-s)/s --predictor smith --period 1s", "offset under load"),
        ("--model exp(-s) --predictor yes --period 1s", "must be smith"),
        ("--model exp(-s) --predictor smith", "give --period"),
        ("--model exp(-s) --pv-filter 1s --period 1s --kds 0,1", "drawn only without"),
    ],
)
def test_stability_refuses_elements_that_it_cannot_judge(options, words):
    result = CliRunner().invoke(app, shlex.split(f"stability --kp 1 {options}"))
    assert (result.exit_code, words in result.output) == (2, True)


def test_a_family_of_regions():
    found = call(f"stability --model {SLUDGE} --kp -0.005 --ki 0.01 --lambdas 0.7,1 --json", 1)
    assert [(each["lambda"], each["stable"]) for each in found["regions"]] == [
        (0.7, True),
        (1, False),
    ]
    (point,) = (row for row in found["regions"][0]["boundary"] if row[0] == 1)
    assert point == pytest.approx([1, -0.0060642, 0.0063993], abs=1e-7)


def test_stability_takes_any_controller_table():
    table = "'controller = { kind = \"localization\", c = 3, k = 0.1, t = 0.6 }'"
    assert "overshoots 5.7 %" in call(f"stability --model {MOTOR} --controller {table}")


def test_compare_lists_what_applies_and_why_the_rest_does_not(tmp_path):
    shown = call(f"tune --compare --model {HEATER} --period 0.5 --plot {tmp_path}/all.svg")
    rows = [line.split()[:2] for line in shown.partition("\n\n")[0].splitlines()[2:]]
    assert rows == [["newton", "yes"], ["localization", "yes"], ["robust", "yes"]]
    assert "Left out, max-stability: a fractional model" in shown
    assert all(
        word in (tmp_path / "all.svg").read_text() for word in ("robust", "Output", "Loop phase")
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tune", "either --compare or a method"),
        ("tune simc", "--model is required"),
        (f"tune nweton --model {SOPDT}", "did you mean newton?"),
        (f"tune simc --model {SOPDT} --wc 1", "simc does not take --wc"),
        (f"tune simc --model {SOPDT} --model 2/(20s+1)", "--model number 2: expected an operator"),
        (f"tune simc --model {HEATER}", "whole powers"),
        ("tune simc --model s+1", "improper"),
        (f"tune simc --model {SOPDT} --period 0", "--period: must be above 0"),
        (f"tune simc --model {SOPDT} --period 1 --tf 0.01", "would make the output ring"),
        (f"tune simc --model {SOPDT} --plot a.bmp", "must end in .png"),
        (f"tune newton --model {HEATER} --wc 0.1", "needs --wc"),
        (f"tune newton --model {HEATER} --wc nan --pm 60", "wc must be above 0"),
        (f"tune max-stability --model {SOPDT} --pade 0/2", "no real J"),
        ("tune ziegler-nichols --model 1/(s+1)", "gain is infinite"),
        ("tune localization --c 3 --k 0.1", "needs either --c, --k and --t"),
        (f"tune robust --model {SOPDT} --model=-{SOPDT}", "differ in sign"),
        (f"tune robust --model {SOPDT} --ms 1", "must be above 1"),
        ("tune decouple --gain [[1,2],[2,4]]", "singular"),
        ("tune decouple --gain 1,2", "as in TOML"),
        (f"stability --model {SOPDT}", "give either gains"),
        (f"stability --model {SOPDT} --kp 1 --ti 4", "or kp = 1, ki = 0.25"),
        (f"stability --model {SOPDT} --pb 50 --pv-range 0,1", "pb needs --out-range"),
        (f"stability --model {SOPDT} --kp 1 --lambda 2", "lambda should be less than 2"),
        (f"stability --model {SOPDT} --kp 1 --kds a,b", "--kds must be up to 8 numbers"),
        (f"stability --model {SOPDT} --kp 1 --action up", "reverse or direct"),
    ],
)
def test_bad_input_is_named(line, cause):
    assert cause in call(f"{line} --json", 2)["errors"][0]
