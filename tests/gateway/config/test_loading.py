import codecs

import pytest

from controllers import Action, Feedforward, Fopid, LeadLag, Limits, Mode, Output
from gateway.config import ConfigError, load_config
from gateway.config.text import MAX_BYTES
from gateway.links.modbus.address import ModbusPoint, parse_address
from gateway.links.numbers import DataType
from gateway.links.opcua.address import NodePoint
from gateway.workbench.starter.template import starter_config
from tests.support.virtual import load_text

PLANT = """\
state_dir = "state"

[http]
listen = "127.0.0.1:9760"

[devices.dcs]
url = "opc.tcp://127.0.0.1:4840"
security = "none"

[devices.plc]
url = "modbus-tcp://127.0.0.1:5020"
unit_id = 1
byte_order = "CDAB"
timeout = "200ms"

[tags.TT-1]  # 0 to 150 °C
device = "plc"
address = "30001"
type = "int16"
raw_range = [5530, 27648]
range = [0, 150]
unit = "degC"

[tags.TV-1]
device = "dcs"
address = "nsu=urn:plant;s=TV1.OUT"

[loops.TIC-1]
period = "100ms"
pv = "TT-1"
out = "TV-1"
setpoint = 80.0
mode = "auto"
action = "reverse"
out_limits = [0, 100]
on_fault = "hold"
model = "1.5*exp(-2*s)/(20*s+1)"
controller = { kind = "fopid", kp = 2.0, ki = 0.1, kd = 0.5, lambda = 0.9, mu = 0.5 }
"""
CONTROLLER = PLANT.splitlines()[-1]
SECOND = """
[loops.TIC-2]
period = "200ms"
pv = "TT-1"
setpoint = 1
mode = "auto"
action = "direct"
out_limits = [0, 100]
controller = { kind = "pid", kp = 1 }
"""


def problems_of(folder, text):
    with pytest.raises(ConfigError) as failure:
        load_text(folder, text)
    assert all(line.startswith(f"{folder}/plant.toml: ") for line in failure.value.problems)
    return [line.partition(": ")[2] for line in failure.value.problems]


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def test_a_file_becomes_loops_and_tags(tmp_path):
    config = load_text(tmp_path, PLANT)
    (loop,) = config.loops
    assert (loop.period, loop.setpoint, loop.mode, loop.action) == (
        0.1,
        80,
        Mode.AUTO,
        Action.REVERSE,
    )
    assert loop.law == Fopid(2, 0.1, 0.5, 0.9, 0.5)
    assert (loop.out.limits, loop.out.on_fault, loop.setpoint_limits) == (
        Limits(0, 100),
        None,
        Limits(0, 150),
    )
    measured = config.tags["TT-1"]
    assert measured.point == ModbusPoint(*parse_address("input:0"), DataType.INT16, "CDAB")
    assert [raw * measured.gain + measured.offset for raw in (5530, 27648)] == pytest.approx(
        [0, 150]
    )
    assert config.tags["TV-1"].point == NodePoint("urn:plant", "TV1.OUT")
    assert config.warnings == []


def test_a_loop_without_a_mode_is_off_and_the_user_is_told(tmp_path):
    config = load_text(tmp_path, edited(PLANT, 'mode = "auto"', ""))
    assert config.loops[0].mode is Mode.OFF
    assert 'the loop is "off"' in config.warnings[0]


def test_the_optional_keys_reach_the_loop(tmp_path):
    more = """
        out_rate = 2
        setpoint_limits = [10, 90]
        setpoint_rate = 0.5
        readback = { device = "plc", address = "30002", type = "uint16" }
        feedforward = { tag = "TT-1", gain = -3, lead = "1min", lag = 20 }
        bias = 45
        controller = { kind = "lead-lag", k = 2, lead = "5s", lag = 1, alpha = 0.5 }
    """
    (loop,) = load_text(tmp_path, edited(edited(PLANT, CONTROLLER, more), '"hold"', "7")).loops
    assert loop.out == Output("TV-1", Limits(0, 100, 2), "loops.TIC-1.readback", on_fault=7)
    assert loop.setpoint_limits == Limits(10, 90, 0.5)
    assert loop.feedforward == Feedforward("TT-1", -3, 60, 20)
    assert (loop.law, loop.bias, loop.balance_time) == (LeadLag(2, 5, 1, 0.5), 45, 10)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + PLANT.encode(),
        PLANT.encode("utf-16"),
        PLANT.encode("utf-16-be"),
        PLANT.encode("cp1252"),
        PLANT.replace("\n", "\r\n").encode(),
        PLANT.replace('"auto"', '"Auto"')
        .replace("CDAB", "cdab")
        .replace('"int16"', '"INT"')
        .replace("fopid", "FOPID")
        .encode(),
        PLANT.replace('"100ms"', "0.1")
        .replace('"200ms"', '"0.2 s"')
        .replace('"30001"', "30001")
        .encode(),
    ],
    ids=["BOM", "UTF-16", "UTF-16 without BOM", "code page", "CRLF", "letter case", "spellings"],
)
def test_files_as_people_save_them(tmp_path, saved):
    (path := tmp_path / "saved.toml").write_bytes(saved)
    assert load_config(path) == load_text(tmp_path, PLANT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            PLANT.replace("degC", "°C").encode("cp1252"),
            "unknown code page, '\\?C'; save the file as UTF-8",
        ),
        (b"period = 100ms", "line 1.*need quotation marks"),
        (b"kp = 1,5", "decimals with a point"),
        ("unit = \u201cK\u201d".encode(), "curly quotation mark"),
        (b"\x89PNG\r\n\x1a\n\0", "is not valid TOML"),
        (b"", "no loop is defined"),
        (b"a = " + b"[" * 100_000, "nests too deeply"),
        (b"a." * 100_000 + b"a = 1", "nests too deeply"),
        (b"#" * (MAX_BYTES + 1), "larger than 16 MiB"),
        (b"".join(b"tags.t%d = 1\n" % n for n in range(5000)), "mend these 100 first"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files(tmp_path, content, message):
    (path := tmp_path / "saved.toml").write_bytes(content)
    with pytest.raises(ConfigError, match=message):
        load_config(path)


L = "loops.TIC-1"


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("unit_id", "unitid", "devices.plc.unitid: unknown key; did you mean unit_id?"),
        (
            'security = "none"',
            "",
            "devices.dcs.security: is required: an unsecured session is a choice",
        ),
        (
            '"none"',
            '"tls"',
            'devices.dcs.security: must be one of none, sign, sign-and-encrypt (found "tls")',
        ),
        (
            "modbus-tcp",
            "modbus",
            'devices.plc.url: must be "opc.tcp://HOST:PORT", "modbus-tcp',
        ),
        (":5020", ":70000", "devices.plc.url: must be"),
        ("127.0.0.1:9760", "9760", "http.listen: must be HOST:PORT"),
        (
            'device = "plc"',
            'device = "PLC"',
            "tags.TT-1.device: names no device; did you mean plc?",
        ),
        (
            "30001",
            "30000",
            'tags.TT-1.address: this form counts from 1; the first address is "30001"',
        ),
        ("30001", "100", "tags.TT-1.address: must be 5 or 6 digits"),
        ("30001", "10001", "tags.TT-1.type: a discrete address holds one bit"),
        ('type = "int16"', "", "tags.TT-1.type: is required on Modbus"),
        (
            "27648",
            "40000",
            "tags.TT-1.raw_range: needs raw values from 5530 to 40000, but type int16",
        ),
        ("\nrange = [0, 150]", "", "tags.TT-1.range: is required"),
        ("[0, 150]", "[150, 0]", "tags.TT-1.range: must give the lower number first"),
        ("degC", "a\\u001b[2J", "tags.TT-1.unit: must be at most 100 printable"),
        ("nsu=urn:plant;s=", "", "tags.TV-1.address: must be a NodeId"),
        ('pv = "TT-1"', 'pv = "TT1"', f"{L}.pv: names no tag; did you mean TT-1?"),
        (
            'pv = "TT-1"',
            'pv = { device = "plc", address = "30001", type = "real" }',
            f"{L}.pv.address: overlaps TT-1",
        ),
        ('out = "TV-1"', "", f"{L}.out: is required"),
        (
            'out = "TV-1"',
            'out = "TT-1"',
            f"{L}.out: TT-1 is at 30001 (input:0), which is read-only",
        ),
        ('out = "TV-1"', 'out = "TIC-1"', "loops: the cascade runs in a circle: TIC-1 -> TIC-1"),
        (
            'out = "TV-1"',
            'out = { device = "plc", address = "00001", type = "bool" }',
            f"{L}.out_limits: needs raw values",
        ),
        (
            'TV1.OUT"',
            'TV1.OUT"\nrange = [0, 1]',
            f"{L}.out_limits: must lie within the range of TV-1, 0 to 1",
        ),
        ("out_limits = [0, 100]", "", f"{L}.out_limits: is required, as TV-1 has no range"),
        ('action = "reverse"', "", f'{L}.action: is required: "reverse" if the output should rise'),
        ('"100ms"', '"fast"', f"{L}.period: must be a duration"),
        ('"100ms"', "0", f"{L}.period: must be greater than or equal to 0.001"),
        ('"auto"', '"fault"', f"{L}.mode: must be one of off, manual, auto, cascade"),
        ('"auto"', '"cascade"', f'{L}.mode: no loop has out = "TIC-1"'),
        ("setpoint = 80.0", "", f"{L}.setpoint: is required"),
        ("80.0", "800", f"{L}.setpoint: must lie within the range of TT-1, 0 to 150"),
        ("80.0", "nan", f"{L}.setpoint: must be a finite number"),
        ("80.0", "true", f"{L}.setpoint: must be a number"),
        ('"hold"', "101", f"{L}.on_fault: must lie within the limits, 0 to 100"),
        ('"hold"', '"close"', f'{L}.on_fault: must be "hold" or an output value'),
        ("20*s", "20s", f"{L}.model: expected an operator"),
        ('"fopid"', '"PIDD"', f"{L}.controller: must be a table whose kind is one of pid, fopid"),
        ("kp = 2.0", 'kp = "2"', f"{L}.controller.kp: must be a number, without quotation marks"),
        ("0.9", "2.5", f"{L}.controller.lambda: must be less than 2"),
        ("mu = 0.5", "tf = 0.001", f"{L}.controller: tf = 0.001 s would make the output ring"),
        (
            CONTROLLER,
            'controller = { kind = "transfer-function", num = [1, 0], den = [1] }',
            f"{L}.controller: the law is improper",
        ),
        ("mode =", "bias = 5\nmode =", f"{L}.bias: applies only without integral action"),
        (
            "mode =",
            'feedforward = { tag = "TT-1", gain = 1, lead = 5 }\nmode =',
            f"{L}.feedforward: a feedforward with a lead needs a lag",
        ),
        (
            "mode =",
            'schedule = { tag = "TT-1", at = [2, 1], kp = [1, 2] }\nmode =',
            f"{L}.schedule: at must rise",
        ),
        (
            "mode =",
            'schedule = { tag = "TT-1", at = [1, 2], kp = [1] }\nmode =',
            f"{L}.schedule: kp needs 2 values",
        ),
        (
            CONTROLLER,
            f'{CONTROLLER}{SECOND}out = "TV-1"',
            f"loops.TIC-2.out: {L} writes to the same address",
        ),
        (
            CONTROLLER,
            f'{CONTROLLER}{SECOND.replace("200ms", "250ms")}out = "TIC-1"',
            "loops.TIC-2.period: a period of 0.25 s is no whole multiple of 0.1 s",
        ),
    ],
)
def test_each_fault_is_reported_once_with_its_key_and_mend(tmp_path, old, new, problem):
    (found,) = problems_of(tmp_path, edited(PLANT, old, new))
    assert found.startswith(problem)


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("[0.174, -0.085]", "[45.736, 28.07]", "decouplers.mixer: the plant cannot be decoupled"),
        (
            ', { out = "FV-101B", out_limits = [0, 60] }',
            "",
            "decouplers.mixer: the matrices of mixer are for 2 loops and 2 outputs",
        ),
        (
            '"FV-101B", out',
            '"FV-101A", out',
            "decouplers.mixer.outputs[1].out: decouplers.mixer.outputs[0] writes",
        ),
        (
            'states = ["FT-101", ',
            "states = [",
            "decouplers.mixer: a has 2 rows, so states needs as many",
        ),
        (
            '"state-feedback"',
            '"dynamic"',
            "decouplers.mixer.kind: must be one of static, state-feedback",
        ),
        (
            'period = "100ms"',
            'period = "200ms"',
            "decouplers.mixer.loops: must all have the same period",
        ),
        (
            'pv = "FT-101"',
            'pv = "FT-101"\nout = "FIC-101-SP"\nout_limits = [0, 1]',
            "loops.FIC-101.out: decoupler mixer takes this output",
        ),
        (
            'pv = "FT-101"',
            'pv = "FT-101"\non_fault = 0',
            "loops.FIC-101.on_fault: belongs on the decoupler's outputs",
        ),
        ('"FV-101B", out', '"FIC-101", out', "loops: the cascade runs in a circle"),
        ('pv = "TT-202"', 'pv = "TT-203"', "loops.TIC-202.pv: names no tag"),
    ],
)
def test_faults_of_decouplers_and_cascades(tmp_path, old, new, problem):
    (found,) = problems_of(tmp_path, edited(starter_config(), old, new))
    assert found.startswith(problem)


def test_all_faults_come_in_one_go(tmp_path):
    text = PLANT + SECOND + 'out = "TV-1"\ncolour = "red"\n[loops.TIC-3]\npv = "nothing"\n'
    text = edited(edited(text, "9760", "x"), "[0, 150]", "[0]")
    assert [problem.partition(":")[0] for problem in problems_of(tmp_path, text)] == [
        "http.listen",
        "tags.TT-1.range",
        "loops.TIC-2.colour",
        "loops.TIC-2.out",
        "loops.TIC-3.period",
        "loops.TIC-3.pv",
        "loops.TIC-3.action",
        "loops.TIC-3.controller",
    ]
