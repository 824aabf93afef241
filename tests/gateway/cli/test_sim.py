import asyncio
import socket
import struct

import pytest
from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from tests.support.commands import finished, loops_when, serving
from tests.support.devices import as_float
from tests.support.simulators import invoke

BOTH = "--opcua", "127.0.0.1:0", "--modbus", "127.0.0.1:0"


def words(*values):
    return list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))


@pytest.mark.slow
async def test_both_protocols_serve_the_same_plants_to_ordinary_clients():
    async with serving("sim", "superheater", "turbine", *BOTH, "--speed", 1000) as (sim, info):
        port = int(info["modbus"].rpartition(":")[2])
        async with (
            Client(info["opcua"], 60, 60) as opcua,
            AsyncModbusTcpClient("127.0.0.1", port=port, timeout=60) as modbus,
        ):
            for tag in info["tags"]:
                read = (
                    modbus.read_holding_registers
                    if tag["writable"]
                    else modbus.read_input_registers
                )
                by_modbus = as_float((await read(int(tag["modbus"][1:]) - 1, count=2)).registers)
                assert await opcua.get_node(f"ns=2;s={tag['name']}").read_value() == by_modbus

            valve, flow = (opcua.get_node(f"ns=2;s=turbine.{n}") for n in ("warm_valve", "flow"))
            await valve.write_value(ua.DataValue(ua.Variant(20, ua.VariantType.Float)))
            await modbus.write_registers(2, words(10))
            while await flow.read_value() != pytest.approx(228.676 * 20 + 140.346 * 10):  # noqa: ASYNC110
                await asyncio.sleep(0.01)

            for node, value, kind, refusal in (
                (valve, 61, ua.VariantType.Float, "BadOutOfRange"),
                (valve, float("nan"), ua.VariantType.Float, "BadOutOfRange"),
                (valve, 5.0, ua.VariantType.Double, "BadTypeMismatch"),
                (flow, 5, ua.VariantType.Float, "BadNotWritable"),
            ):
                with pytest.raises(ua.UaStatusCodeError, match=refusal):
                    await node.write_value(ua.DataValue(ua.Variant(value, kind)))
            for address, values, code in (
                (0, words(1, 61), 3),
                (1, words(1), 2),
                (0, [0], 2),
                (50, words(1), 2),
            ):
                assert (await modbus.write_registers(address, values)).exception_code == code
            assert (await modbus.read_holding_registers(0, count=4)).registers == words(20, 10)
        sim.terminate()
        assert await sim.communicate() == (b"", b"")
        assert sim.returncode == 0


@pytest.mark.slow
async def test_loops_close_across_the_protocols(tmp_path):
    """At this speed both plants are all but static, so no tick rate can unsettle the loops."""
    async with serving("sim", "turbine", "superheater", *BOTH, "--speed", 10000) as (_, info):
        (path := tmp_path / "plant.toml").write_text(f"""
            http.listen = "127.0.0.1:0"
            devices.dcs = {{ url = "{info["opcua"]}", security = "none", timeout = 60 }}
            devices.plc = {{ url = "{info["modbus"]}", timeout = 60 }}

            [loops.flow]
            period = "50ms"
            pv = {{ device = "dcs", address = "nsu=urn:loopwright:sim;s=turbine.flow" }}
            out = {{ device = "plc", address = "40003", type = "float32", range = [0, 60] }}
            setpoint = 8000
            mode = "auto"
            action = "reverse"
            controller = {{ kind = "fopid", kp = 0.001, ki = 0.04, lambda = 0.95 }}

            [loops.steam]
            period = "80ms"
            pv = {{ device = "plc", address = "30103", type = "float32" }}
            out = {{ device = "dcs", address = "ns=2;s=superheater.spray_valve", range = [0, 100] }}
            setpoint = 530
            mode = "auto"
            action = "direct"
            controller = {{ kind = "localization", c = 10, k = 0.04, t = 0.1 }}
        """)
        async with serving("run", path) as (_, gateway):
            loops = await loops_when(
                gateway["url"],
                lambda loops: (
                    abs((loops["flow"]["pv"] or 0) - 8000) < 2
                    and abs((loops["steam"]["pv"] or 0) - 530) < 0.05
                ),
            )
    assert loops["flow"]["out"] == pytest.approx(30.2 + 400 / 140.346, abs=0.05)
    assert loops["steam"]["out"] == pytest.approx(7.32 + 10 / (0.406271 * 1.1948), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("plant", "protocol"), [("turbine", "opcua"), ("superheater", "modbus")])
async def test_the_gateway_is_granted_control_with_the_file_that_init_writes(
    tmp_path, plant, protocol
):
    options = f"--{protocol}", "127.0.0.1:0", "--handshake", "--watchdog", "60s"
    async with serving("sim", plant, *options) as (_, info):
        path = tmp_path / "plant.toml"
        await finished("init", path, "--plant", plant, "--handshake", "--url", info[protocol])
        path.write_text(path.read_text().replace(":9760", ":0"))
        async with serving("run", path) as (_, gateway):
            loops = await loops_when(
                gateway["url"], lambda loops: {each["mode"] for each in loops.values()} == {"auto"}
            )
    for loop in loops.values():
        assert loop["pv"] == pytest.approx(loop["setpoint"], rel=1e-3)


def test_a_scenarios_events_happen_on_schedule_and_it_does_not_end(loopwright_sim):
    plant = loopwright_sim("sopdt-step", opcua=False, lockstep=1)
    plant.advance(9.9)
    assert plant.read("level_setpoint") == 50
    plant.advance(1000)
    assert [plant.read(tag) for tag in ("level_setpoint", "level", "sim.running")] == pytest.approx(
        [55, 45, 1]
    )


def test_it_prints_its_tag_map():
    result = invoke("sim", "superheater", "--modbus", "127.0.0.1:0", "--duration", "0")
    assert result.exit_code == 0
    rows = [line.split() for line in result.stdout.splitlines()]
    assert ["superheater.spray_valve", "40101", "read,", "write", "0", "to", "100", "%"] in rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["boiler", "--modbus", "127.0.0.1:0"], "there are: turbine, superheater"),
        (["turbine", "--modbus", "BUSY"], "already in use; change --modbus"),
        (
            ["turbine", "--modbus", "127.0.0.1:0", "--opcua", "BUSY"],
            "already in use; change --opcua",
        ),
        (["turbine", "--opcua", "4840"], "--opcua must be HOST:PORT"),
        (["turbine", "--speed", "nan"], "--speed must be between"),
        (["turbine", "--lockstep", "0"], "--lockstep must be from 1ms"),
        (["turbine", "--watchdog", "1s"], "--watchdog needs --handshake"),
        (["turbine", "sopdt-step"], "sopdt-step is a scenario, which is served alone"),
        (["sopdt-step-test"], "events[0].loop: only the plant runs here"),
    ],
)
def test_bad_input(arguments, message):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        result = invoke("sim", *(address if each == "BUSY" else each for each in arguments))
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
