"""Faults in `[devices]` and `[tags]`, and the load of a serial line."""

import os
import pickle
from pathlib import Path

import pytest

from gateway.config import ConfigError
from gateway.config.line_load import line_warnings
from tests.support.configs import holding, loop
from tests.support.pki import Identity
from tests.support.virtual import load_text

TCP, RTU = 'url = "modbus-tcp://127.0.0.1"', 'url = "modbus-rtu:///dev/ttyUSB0"'
UA = 'url = "opc.tcp://127.0.0.1", security = "sign"'
OWN = 'certificate = "own.der", private_key = "own-key.pem"'
PINNED = f'{UA}, {OWN}, server_certificate = "other.der"'


def bit(number, address="40011"):
    return f'{{ device = "plc", address = "{address}", bit = {number} }}'


def problem_of(folder, *parts):
    with pytest.raises(ConfigError) as raised:
        load_text(folder, "".join(parts))
    (problem,) = raised.value.problems
    return problem


@pytest.fixture
def folder(tmp_path, monkeypatch):
    Identity("client").save(tmp_path, "own")
    Identity("user", uri=None).save(tmp_path, "other")
    (tmp_path / "empty").mkdir()
    os.mkfifo(tmp_path / "pipe")
    monkeypatch.setenv("WORD", "hunter2")
    return tmp_path


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        (f"{RTU}, unit_id = 0", "unit_id: must be 1 to 247 with RTU"),
        ('url = "modbus-rtu:///dev/ttyUSB0?baud=9600"', "url: must name a serial port"),
        ('url = "modbus-rtu://10.0.0.1:502"', "url: must name a serial port"),
        (f'{TCP}, baud = 19200', "baud: must be the same as for plc"),
        (f'{TCP}, peer_heartbeat = "beat"', "peer_heartbeat: is a tag of plc"),
        (f"{UA}, {OWN}", "server_certificate: or trust_store is required"),
        (f'{UA}, {OWN}, trust_store = "empty"', "empty holds no certificate"),
        (f'{UA}, {OWN}, server_certificate = "own-key.pem"', "is not a certificate"),
        (f'{UA}, {OWN}, server_certificate = "pipe"', "pipe is not a file"),
        (f'{PINNED}, trust_store = "."', "keep one"),
        (PINNED.replace("own-key", "other-key"), "other-key.pem is not the key of"),
        (PINNED.replace("own", "other"), "has no URI"),
        (PINNED.replace('"own.der"', '"gone.der"'), "gone.der cannot be read: No such file"),
        (f'{PINNED}, policy = "Basic128Rsa15"', "policy: must be one of Aes256Sha256RsaPss"),
        (f'{UA.replace("sign", "none")}, trust_store = "."', "protects nothing"),
        (f'{PINNED}, username = "me"', "password: is required with username"),
        (f'{PINNED}, username = "me", password = "hunter2"', 'must be { env = "NAME" }'),
        (f'{PINNED}, username = "me", password = {{ env = "UNSET" }}', "UNSET is not set"),
        (f'{PINNED}, username = "me", password = {{ file = "own-key.pem" }}', "one line"),
        ('url = "opc.tcp://me:hunter2@127.0.0.1", security = "none"', "must not hold a login"),
    ],
)  # fmt: skip
def test_a_fault_of_a_device_is_named(folder, keys, problem):
    devices = f"devices.plc = {{ {TCP} }}\ndevices.it = {{ {keys} }}\ntags.beat = {holding(0)}\n"
    found = problem_of(folder, devices, loop())
    assert "devices.it." in found
    assert problem in found
    assert "hunter2" not in found


@pytest.mark.parametrize(
    ("device", "loops", "problem"),
    [
        (', writes = "single"', loop(), 'is a float32, which writes = "single" would tear'),
        (", max_registers = 1", loop(out=bit(0), out_limits=[0, 1]), "takes more than max_registers"),
        (', peer_heartbeat = "beat"', loop(), "needs a tag with a time limit"),
        ("", loop(pv=bit(1, "00001")), "bit: applies to registers"),
        ("", loop(pv=bit(1, "40012")), "overlaps"),
        ("", loop(pv=holding(0).replace(":0", ":0.3")), "give one of its bits as bit"),
        ("", loop(pv=holding(0, more=", bit = 1")), 'one bit of a register has type = "bool"'),
        ("", loop(pv=holding(0, more=", no_value = 0x8000").replace("float32", "int16")), "no_value: needs raw values"),
        ("", loop(out=holding(10, more=", frozen_after = 9")), "is not for an output"),
        ("", loop(out=holding(10, more=", deadband = 100")), "would hide changes"),
        ("", loop(handshake=f"{{ heartbeat = {holding(20, more=', deadband = 1')} }}"), "would hide changes"),
        ("", loop(handshake=f"{{ ready = {bit(1, '40021')}, heartbeat = {bit(1, 'holding:20')} }}"), "writes to the same address"),
        ("", loop(out=holding(10).replace("float32", "int16"), handshake=f"{{ ready = {bit(1)} }}"), "writes to the same address"),
    ],
)  # fmt: skip
def test_a_fault_of_a_tag_is_named(tmp_path, device, loops, problem):
    top = (
        f"devices.plc = {{ {TCP}{device} }}\ntags.beat = {holding(40).replace('float32', 'int')}\n"
    )
    assert problem in problem_of(tmp_path, top, loops)


def test_two_bits_of_a_register_can_be_two_signals_in_both_address_forms(tmp_path):
    handshake = f"{{ ready = {bit(1, '40021')}, heartbeat = {bit(2, 'holding:20')} }}"
    config = load_text(tmp_path, f"devices.plc = {{ {TCP} }}\n" + loop(handshake=handshake))
    addresses = [tag.address for tag in config.tags.values() if tag.is_bit]
    assert sorted(addresses) == ["40021 (holding:20) bit 1", "40021 (holding:20) bit 2"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them_and_a_secret_that_stays_one(folder, encoding):
    (folder / "word.txt").write_bytes("hunter2\r\n".encode(encoding))
    (folder / "other.der").write_bytes(
        Identity("user").pem.decode().replace("\n", "\r\n").encode(encoding)
    )
    keys = f'{PINNED}, username = "me", password = {{ file = "word.txt" }}'
    config = load_text(folder, f"devices.plc = {{ {TCP} }}\ndevices.it = {{ {keys} }}\n" + loop())
    assert config.devices["it"].session.password == "hunter2"
    assert "hunter2" not in repr(config) + repr(config.devices["it"].session)
    assert pickle.loads(pickle.dumps(config.devices)) == config.devices


def test_the_example_of_the_manual_loads(folder, monkeypatch):
    monkeypatch.setenv("DCS_PASSWORD", "x")
    (folder / "pki").mkdir()
    for stem in ("client", "dcs"):
        Identity("client").save(folder / "pki", stem)
    page = (Path(__file__).parents[3] / "docs/opcua-security.md").read_text("utf-8")
    example = page.split("```ini\n")[1].split("```")[0]
    assert not load_text(folder, f"devices.plc = {{ {TCP} }}\n{example}{loop()}").warnings


@pytest.mark.parametrize(("baud", "load"), [(9600, "174%"), (38400, None)])
def test_a_line_that_is_too_slow_for_its_units_together_gets_a_warning(tmp_path, baud, load):
    """Each unit takes 17 + 17 + 21 bytes and 6 gaps of 3.5, of 11 bits: 87.1 ms at 9600 baud."""
    line = f'{RTU}, baud = {baud}, parity = "Even"'
    text = f"devices.plc = {{ {line} }}\ndevices.two = {{ {line}, unit_id = 2 }}\n" + loop()
    config = load_text(tmp_path, text + loop("M", pv=holding(0, "two"), out=holding(10, "two")))
    scans = [(0.1, [f"loops.{n}.pv", f"loops.{n}.out"], [f"loops.{n}.out"]) for n in "LM"]
    warnings = line_warnings(config.devices, config.tags, scans)
    assert [f"take {load} of the time" in each for each in warnings] == [True] * bool(load)
