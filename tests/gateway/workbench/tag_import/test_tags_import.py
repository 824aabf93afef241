import json
import tomllib

import pytest

from tests.support.simulators import invoke


@pytest.fixture
def run(tmp_path):
    def run(content, *options):
        (tmp_path / "list.csv").write_text(content, "utf-8")
        return invoke("tags", "import", tmp_path / "list.csv", *options)

    return run


def tags_of(result):
    assert result.exit_code == 0, result.stderr
    return tomllib.loads(result.stdout)["tags"]


def test_a_vendors_list_becomes_a_configuration_that_check_accepts(run, tmp_path):
    result = run(
        """Boiler 2: Modbus map;;;;;;;
Tag name;Register;Data type;Unit;Min;Max;Scale;Description
TT-101;30001;INT;°C;-50,5;150;0,1;Outlet
FT.102;30002;unsigned 32-bit;m3/h;;;0,5;"Feed
[tags.smuggled]"
TV "101";40001-40002;REAL;%;0;100;1;
Status bits;;;;;;;
Running;40010.3;BOOL;on/off;;;;
Start;00005;;;;;;
""",
        *("--device", "skid"),
    )
    tags = tags_of(result)
    assert {tag.pop("device") for tag in tags.values()} == {"skid"}
    assert tags == {
        "TT-101": {"address": "30001", "type": "int16", "raw_range": [-505, 1500], "range": [-50.5, 150], "unit": "°C"},
        "FT.102": {"address": "30002", "type": "uint32", "raw_range": [0, 2**32 - 1], "range": [0, (2**32 - 1) / 2], "unit": "m3/h"},
        'TV "101"': {"address": "40001", "type": "float32", "range": [0, 100], "unit": "%"},
        "Running": {"address": "40010", "type": "bool", "bit": 3},
        "Start": {"address": "00005", "type": "bool"},
    }  # fmt: skip
    assert "5 tags; 1 rows dropped" in result.stderr
    rest = """
        [devices.skid]
        url = "modbus-tcp://127.0.0.1:5020"
        [loops.TIC]
        period = "1s"
        pv = "TT-101"
        out = 'TV "101"'
        out_limits = [0, 100]
        setpoint = 80
        mode = "auto"
        action = "reverse"
        controller = { kind = "pid", kp = 1, ki = 0.1 }
    """
    (tmp_path / "plant.toml").write_text(result.stdout + rest, "utf-8")
    assert invoke("check", tmp_path / "plant.toml").exit_code == 0


def test_a_bare_address_is_never_guessed(run):
    content = "name,address,format,R/W\na,100,>f,R\nb,0x70,<h,R/W\nc,7,bit,RW\nd,8,bit,R"
    refused = run(content)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "--base" in refused.stderr
    assert "--table" in refused.stderr
    tags = tags_of(run(content, "--base", 1, "--table", "by-access"))
    assert [tag["address"] for tag in tags.values()] == [
        "input:99",
        "holding:111",
        "coil:6",
        "discrete:7",
    ]
    assert [tag.get("byte_order") for tag in tags.values()] == ["ABCD", "DCBA", None, None]


def test_a_list_can_settle_its_own_addresses(run):
    tags = tags_of(run("Symbol\tType\tOffset\tFormat\na\tInput register\t0\tF32\nb\t03/16\t2\tS16"))
    assert [(t["address"], t["type"]) for t in tags.values()] == [
        ("input:0", "float32"),
        ("holding:2", "int16"),
    ]
    tags = tags_of(run('name,address,type\na,"40,001",real\nb,4x0003,real'))
    assert [tag["address"] for tag in tags.values()] == ["40001", "40003"]
    assert tags_of(run("name,address,type\na,40001.0,word"))["a"]["type"] == "uint16"


def test_opc_ua_nodes(run):
    tags = tags_of(run("Name,NodeId\nTT1,ns=2;i=1001\nTV1,nsu=urn:plant;s=TV1.OUT"))
    assert [tag["address"] for tag in tags.values()] == ["ns=2;i=1001", "nsu=urn:plant;s=TV1.OUT"]


def test_all_bad_rows_are_named_at_once_and_can_be_skipped(run):
    content = (
        "name,address,type\na,40001,real\na,40003,real\nb,40005,STRING\nc,40000,int\nd,40002,int"
    )
    refused = run(content)
    assert (refused.exit_code, refused.stdout) == (2, "")
    for cause in ("line 3: the name 'a' is taken", "line 4: 'STRING'", "line 5: ", "--skip-bad"):
        assert cause in refused.stderr
    report = json.loads(run(content, "--skip-bad", "--json").stdout)
    assert (list(report["tags"]), report["dropped_rows"]) == (["a", "d"], 3)
    assert "overlaps a" in report["notes"][0]


def test_columns_can_be_named(run):
    content = "a,40001,real\nTotal,40003,int"
    assert "give --name and --address" in run(content).stderr
    assert list(tags_of(run(content, "--name", 1, "--address", 2))) == ["a", "Total"]


def test_a_stray_byte_in_a_name_is_noted(tmp_path):
    rows = "name,address,type,unit\na,40001,word,°C m³ µm °F\nb?,40002,word,K"
    (path := tmp_path / "list.csv").write_bytes(rows.encode().replace(b"?", b"\xeb"))
    assert "line 3 has a character that is not valid utf-8" in invoke("tags", "import", path).stderr
