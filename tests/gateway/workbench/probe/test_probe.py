"""`probe` and `cert`, judged from the device's side."""

import json
import stat

import pytest
from asyncua import ua
from asyncua.server.uaprocessor import UaProcessor
from cryptography import x509

from tests.support.bus import Bus
from tests.support.commands import called
from tests.support.devices import closed_port

PATIENTLY = ("--timeout", "60")


async def answer(*arguments):
    result = await called(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.parametrize("framing", ["tcp", "rtu-over-tcp", "rtu"])
async def test_registers_are_shown_in_all_orders_and_both_forms_and_never_written(framing):
    async with Bus(framing, units=(3,)) as bus:
        bus.unit.memory.update({("input", 9): 0x0000, ("input", 10): 0xC2C8})
        bus.unit.refuse = lambda _, cells: 11 in cells and 2
        arguments = ("probe", bus.url, "30010", "--count", 3, "--unit-id", 3, *PATIENTLY)
        first, second, third = (await answer(*arguments))["cells"]
        text = (await called(*arguments, "--type", "DINT")).stdout
    assert (first["address"], first["zero_based"]) == ("30010", "input:9")
    assert list(first["float32"]) == ["ABCD", "CDAB", "BADC", "DCBA"]
    assert (first["float32"]["CDAB"], first["float32"]["DCBA"]) == (-100, -397312)
    assert (second["value"], second["float32"]["ABCD"]) == (0xC2C8, None)
    assert third["problem"] == "Modbus exception 2 (illegal address)"
    assert ["30011", "input:10", "C2C8", "49864", "-15672"] in map(str.split, text.splitlines())
    assert str(-15672 * 65536) in text
    assert {request.function for request in bus.unit.requests} == {4}


async def test_nodes_are_listed_with_addresses_to_copy_and_no_service_changes_anything(
    dcs, monkeypatch
):
    services, process = set(), UaProcessor._process_message

    def record(self, kind, *rest):
        services.add(ua.ObjectIdNames[kind.Identifier].partition("Request")[0])
        return process(self, kind, *rest)

    monkeypatch.setattr(UaProcessor, "_process_message", record)
    name = await dcs.add(4.5, name="probe\x1b[2J;me", writable=False)
    url, address = f"opc.tcp://127.0.0.1:{dcs.port}", f"nsu=urn:plant;s={name}"
    found = await answer("probe", url, "--count", 9999, *PATIENTLY)
    text = (await called("probe", url, address, *PATIENTLY)).stdout
    missing = await called("probe", url, "nsu=urn:other;i=1", *PATIENTLY)

    facts = {"type": "Float", "value": 4.5, "status": "Good", "writable": False}
    assert {"path": name, "address": address, **facts} in found["nodes"]
    assert not any(node["address"].startswith("i=") for node in found["nodes"])
    assert found["endpoints"][0]["security"] == "none"
    assert "4.5" in text
    assert "\x1b" not in text
    assert missing.exit_code == 1
    assert "no namespace urn:other; it has" in missing.stderr
    sessions = {"CreateSession", "ActivateSession", "CloseSession", "CloseSecureChannel"}
    assert services - sessions == {"GetEndpoints", "Browse", "Read"}


async def test_settings_come_from_a_file_that_has_no_loops_yet(tmp_path):
    async with Bus(units=(7,)) as bus:
        bus.unit.memory["coil", 1] = 1
        (file := tmp_path / "a.toml").write_text(
            f'devices.x = {{ url = "{bus.url}", unit_id = 7 }}'
        )
        for target in ("x", bus.url):
            found = await answer("probe", target, "coil:0", "--config", file, *PATIENTLY)
            assert [cell["value"] for cell in found["cells"]] == [0, 1, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "status", "problem"),
    [
        ("modbus-tcp://@", 1, "Connection refused"),
        ("opc.tcp://@", 1, "Connection refused"),
        ("http://@", 2, "URL must be"),
        ("opc.tcp://me:hunter2%40@", 2, "must not hold a login"),
        ("modbus-tcp://@ 40000", 2, "ADDRESS: this form counts from 1"),
        ("opc.tcp://@ 40001", 2, "ADDRESS: must be a NodeId"),
        ("modbus-tcp://@ --count 0", 2, "--count must be"),
        ("modbus-tcp://@ --type text", 2, "--type: must be one of"),
        ("modbus-rtu-over-tcp://@ --unit-id 0", 2, "--unit-id must be 1 to 247"),
        ("opc.tcp://@ --baud 9600", 2, "--baud applies to Modbus only"),
    ],
)
async def test_a_failure_is_one_message(arguments, status, problem):
    with closed_port() as holder:
        text = arguments.replace("@", f"127.0.0.1:{holder.getsockname()[1]}").replace("%40", "@")
        result = await called("probe", *text.split())
    assert (result.exit_code, result.stderr.count("\n")) == (status, 1)
    assert problem in result.stderr
    assert "hunter2" not in result.output


async def test_cert_makes_a_certificate_once_with_a_private_key(tmp_path):
    uri, folder = f"urn:{'long' * 30}", tmp_path / "pki"
    made = await answer("cert", folder, "--uri", uri, "--host", "gw", "--host", "10.0.0.9")
    files = {path: path.read_bytes() for path in folder.iterdir()}
    certificate = x509.load_der_x509_certificate(files[folder / "client.der"])
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert [str(name.value) for name in names] == [uri, "gw", "10.0.0.9"]
    assert stat.S_IMODE((folder / "client-key.pem").stat().st_mode) == 0o600

    assert await answer("cert", folder) == made | {"made": False}
    assert (await called("cert", folder, "--uri", "urn:other")).exit_code == 2
    assert {path: path.read_bytes() for path in folder.iterdir()} == files
    (folder / "client.der").unlink()
    assert "nothing was changed" in (await called("cert", folder)).stderr
    assert (folder / "client-key.pem").read_bytes() == files[folder / "client-key.pem"]


@pytest.mark.parametrize("option", ["--uri=plant", "--host=a b", "--days=0"])
async def test_cert_refuses_bad_input_and_makes_nothing(tmp_path, option):
    result = await called("cert", tmp_path / "pki", option)
    assert result.exit_code == 2
    assert f"{option.partition('=')[0]} must be" in result.stderr
    assert not list(tmp_path.iterdir())
