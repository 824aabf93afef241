"""What is said about faulty scenarios and plant files."""

import csv

import pytest

from tests.support.simulators import invoke, json_of, saved

SOPDT = 'plant = "sopdt"\nduration = 10\n'
ON_PV = SOPDT + 'loops.LIC-601.pv = {{ device = "sim", address = "{}", type = "{}" }}'
MATRICES = "a = [[-1]]\nb = [[1]]\nc = [[1]]\n"
BIT = 'model = "1/s"\ninputs.u = { bit = true, watchdog = 1 }\n'
PROCESS = '[processes.p]\ninputs = ["valve"]\noutputs = ["y"]\nmodel = [["1/s"]]\n'
CROWDED = f"a = [[-1]]\nb = {[[1] * 8]}\nc = {[[1]] * 8}\n" + "".join(
    f"inputs.u{n} = {{ bit = true, watchdog = 1 }}\n" for n in range(8)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration = 1", "plant: is required"),
        ('plant = "boiler"', "plant: no plant is called 'boiler'"),
        ('plant = "sopdt"', "duration: is required"),
        ('plant = "sopdt"\nduration = "99h"', "duration: is over 1000000 periods of 100ms"),
        ('plant.model = "1/s"\nduration = 1', "needs a controller"),
        (SOPDT + 'period = "30ms"', "period: must go evenly into"),
        (SOPDT + "initial.level = 3", "initial.level: names no setting"),
        (SOPDT + "instruments.level.lag = 1", "instruments.level.lag: unknown key"),
        (SOPDT + "instruments.gain.noise = 1", "instruments.gain: names no measurement or valve"),
        (SOPDT + "instruments.valve.friction = 1", "friction must not be above stiction"),
        (SOPDT + "events = [{ at = 10, set.gain = 2 }]", "events[0].at: must come before the end"),
        (SOPDT + "events = [{ at = 1, set.gain = 20 }]", "set.gain: gain takes 0.1 to 10, not 20"),
        (SOPDT + "events = [{ at = 1, gain = 2 }]", "events[0].set: is required"),
        (SOPDT + 'events = [{ at = 1, fault = "nan" }]', "give tag"),
        (SOPDT + 'events = [{ at = 1, fault = "nan", tag = "lvl" }]', "did you mean level?"),
        (SOPDT + 'events = [{ at = 1, loop = "LIC", mode = "off" }]', "did you mean LIC-601?"),
        (SOPDT + 'events = [{ at = 1, loop = "LIC-601", output = 3 }]', "is not in manual"),
        (SOPDT + 'expect = [{ tag = "level" }]', "expect[0]: expects nothing"),
        (SOPDT + 'expect = [{ tag = "valve", iae = 1 }]', "needs a target"),
        (SOPDT + 'expect = [{ tag = "level", target = "level", iae = 1 }]', "names no other tag"),
        (SOPDT + 'expect = [{ tag = "level", from = 10, iae = 1 }]', "from must lie"),
        (SOPDT + 'expect = [{ tag = "level", until = 11, iae = 1 }]', "until lies past"),
        (SOPDT + 'expect = [{ tag = "level", mode = "auto" }]', "mode goes alone"),
        (SOPDT + "loops.LIC-601.perod = 1", "loops.LIC-601.perod: unknown key"),
        (SOPDT + 'selectors.LS = { kind = "least", out = "valve" }', "selectors.LS.kind: must be"),
        (
            'plant = { model = "1/s", inputs.u.bit = true }\ninstruments.u.lag = 1',
            "instruments.u: is a bit",
        ),
        (SOPDT + "loops.LIC-60 = false", "loops.LIC-60: names no table or key that could"),
        (SOPDT + "loops.LIC-601.gap = false", "loops.LIC-601.gap: names no table or key"),
        (SOPDT + "decouplers.D = true", "decouplers.D: must be a table, or false"),
        (SOPDT + 'processes.p.inputs = ["valve"]', "processes.p.outputs: is required"),
        (ON_PV.format(30001, "float32"), "the plant has nothing at 30001"),
        (ON_PV.format(35251, "float32"), 'sopdt.level at that address needs type = "int16"'),
    ],
)
def test_a_faulty_scenario(tmp_path, text, message):
    errors = json_of("simulate", path := saved(tmp_path, text))["errors"]
    assert any(line.startswith(f"{path}: ") and message in line for line in errors), errors


def test_faults_come_in_one_go(tmp_path):
    text = SOPDT + 'sed = 1\ninitial.gain = 0\nevents = [{ at = "x", set.gain = 1 }]\nexpect = [{}]'
    errors = json_of("simulate", saved(tmp_path, text))["errors"]
    keys = ["sed", "initial.gain", "events[0].at", "expect[0].tag"]
    assert [line.split(": ")[1] for line in errors] == keys


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a model"),
        ('model = "1/(s+"', "model: "),
        ('model = "s^2/(s+1)"', "model: the numerator is of higher order"),
        ('model = "1/(s^0.0000001+1)"', "two orders differ by less than"),
        ('model = "exp(-1e9*s)/s"', "dead time must be at most"),
        ('model = "1/(' + "+".join(f"s^{n / 7}" for n in range(20)) + ')"', "200 is the most"),
        ('model = "1/s"\n' + MATRICES, "stands in place of"),
        ('model = "1/s"\nname = "heater"', "the name heater is taken"),
        ('model = "1/s"\ninputs.gain = {}', "two tags would be called gain"),
        ('model = "1/s"\ninputs."a b" = {}', "must be a letter"),
        ('model = "1/s"\noutputs.y.initial = 101', "outputs.y: initial must lie within"),
        ('model = "1/s"\ninputs = { a = {}, b = {} }', "has 1 inputs, but [inputs] names 2"),
        ('model = "1/s"\ninputs.u.rangeability = 1', "inputs.u.rangeability: must be greater than"),
        ('model = "1/s"\ninputs.u.watchdog = 1', "add bit = true"),
        ('model = "1/s"\ninputs.u = { bit = true, range = [0, 9] }', "is 0 or 1; remove range"),
        ('model = "1/s"\ninputs.u = { bit = true, initial = 0.5 }', "initial must be 0 or 1"),
        (BIT + 'blocks.b = { pv = "y", out = "u", kp = 1 }', "blocks.b.out: is a bit"),
        (BIT + "outputs.u_heartbeat = {}", "two tags would be called u_heartbeat"),
        ('model = [["1/s", "1/(s+"]]', "model: row 1, column 2: "),
        ('model = [["1/s"], ["s^2/(s+1)"]]', "model: row 2, column 1: the numerator is of higher"),
        ('model = [["0", "exp(-1e9*s)/s"]]', "model: row 1, column 2: the dead time must be at"),
        ('model = [["1/s", "0"], ["1/s"]]', "model: has rows of 1 and of 2 elements"),
        (f"model = {[['1/s'] * 9]}", "model: needs 1 to 8 rows"),
        ('model = ["1/s", "1/s"]', "or a row of them for each output"),
        ('model = [["1/s", "0"]]\ninputs = ["a", "a"]', "inputs: names a twice"),
        ('model = "1/s"\ninputs = [1]', "inputs: must be a list of names"),
        ('model = "1/s"\ninputs = ["a.fault"]', "must not end in .fault"),
        ('model = [["1/s", "0"]]\noutputs = ["a", "b"]', "a row for each output"),
        ("processes = 1", "processes: a plant is one [processes.NAME] table"),
        (
            PROCESS + PROCESS.replace(".p]", ".q]"),
            "a plant is one [processes.NAME] table, not p, q",
        ),
        (PROCESS.replace("1/s", "s"), "processes.p.model: the numerator is of higher order"),
        (PROCESS.replace('"y"', '"y", "z"'), "processes.p: the model must have a row for each"),
        ("inputs.valv.initial = 3\n" + PROCESS, "inputs.valv: is not among the process's inputs"),
        ('model = "1/s"\n' + PROCESS, "model: stands in place of [processes]"),
        (CROWDED, "would have 57 tags, and 50 fit"),
        (MATRICES.replace("[[-1]]", "[[-1, 0], [0]]"), "a must have 2 rows of 2 numbers"),
        (MATRICES.replace("[[1]]", "[[]]"), "b needs 1 to 8 columns"),
        (MATRICES + 'blocks.b = { pv = "u", out = "u", kp = 1 }', "blocks.b.pv: names no output"),
        (MATRICES + 'blocks.b = { pv = "y", out = "u", kp = 1, ki = -1 }', "the same sign"),
    ],
)
def test_a_faulty_plant_file(tmp_path, text, message):
    result = invoke("sim", path := saved(tmp_path, text), "--map", "-")
    assert result.exit_code == 2
    assert result.stderr.startswith(f"error: {path}: ")
    assert message in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    text = SOPDT + 'expect = [{ tag = "level", iae = 1 }]\n'
    clean = json_of("simulate", path := saved(tmp_path, text))
    path.write_text(text.replace("sopdt", "SOPDT"), encoding, newline="\r\n")
    assert json_of("simulate", path) == clean


def test_an_own_plant_gets_a_map_a_block_and_a_configuration(tmp_path):
    text = """
        model = "2/(10*s+1)"
        outputs.level = { unit = "=1+1", range = [-0.5, 2], description = 'says "@x", twice' }
        blocks.local = { pv = "level", out = "u", kp = 1 }
    """
    plant = saved(tmp_path, text, "tank.toml")
    first, *_ = csv.DictReader(invoke("sim", plant, "--map", "-").stdout.splitlines())
    assert [first[key] for key in ("name", "float32_address", "int16_address", "low")] == [
        *("tank.level", "30901", "35451", "-0.5")
    ]
    assert (first["unit"], first["description"]) == ("'=1+1", 'says "@x", twice')
    invoke("init", tmp_path / "mine.toml", "--plant", plant, "--handshake")
    assert json_of("check", tmp_path / "mine.toml")["ok"]
