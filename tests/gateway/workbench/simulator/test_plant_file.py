"""What a plant file can say of an input."""

import math
import tomllib
from pathlib import Path

import pytest
from pymodbus.client import AsyncModbusTcpClient

from gateway.workbench.simulator.plant_file import load_plant
from sim_plants.dcs import Site, TagFault, Unit
from sim_plants.dcs.modbus import serve_modbus
from tests.support.simulators import invoke, json_of, saved

TWO_INPUTS = "a = [[0]]\nb = [[1, 10]]\nc = [[1]]\n"


def plant_of(text):
    return load_plant(tomllib.loads(text), Path("mine.toml"))


def test_each_input_has_its_own_dead_time_on_top_of_the_plants():
    plant = plant_of(TWO_INPUTS + "dead_time = 1\ninputs = { a.dead_time = 2.25, b = {} }")
    plant.write("a", 51)
    plant.advance(1)
    plant.write("b", 51)
    plant.advance(4)
    assert plant.values["y"] == pytest.approx(50 + (5 - 3.25) + 10 * (5 - 2))


def test_an_equal_percentage_valve():
    plant = plant_of('model = "1/(s+1)"\ninputs.u = { range = [4, 20], rangeability = 49 }')
    plant.advance(100)
    assert plant.values["y"] == 50
    for position, share in (4, 0), (8, (math.sqrt(7) - 1) / 48), (20, 1):
        plant.write("u", position)
        plant.advance(100)
        assert plant.values["y"] == pytest.approx(50 + 16 * (share - 6 / 48))


async def test_a_bit_is_a_coil():
    site = Site([Unit(plant_of(TWO_INPUTS + "inputs = { a.bit = true, b.bit = true }"))])
    a, b = site.tags["mine.a"], site.tags["mine.b"]
    assert (a.coil_address, a.opcua_type) == ("07201", "Boolean")
    async with (
        serve_modbus(site, "127.0.0.1", 0) as port,
        AsyncModbusTcpClient("127.0.0.1", port=port, timeout=60) as client,
    ):
        assert (await client.write_coil(7216, True)).bits[0]
        assert (a.value, b.value) == (0, 1)
        assert (await client.read_coils(7200, count=17)).bits[:17] == [False] * 16 + [True]
        await client.write_coils(7200, [True])
        await client.write_coil(7216, False)
        assert (await client.read_holding_registers(5450, count=2)).registers == [1, 0]
        assert (await client.write_coil(7201, True)).exception_code == 2
        assert (await client.write_coils(7200, [False, True])).exception_code == 2
        assert (await client.write_register(5450, 2)).exception_code == 3
        site.set(site.tags["mine.a.fault"], TagFault.BAD)
        assert (await client.read_coils(7200)).exception_code == 4
        assert (a.value, b.value) == (1, 0)


@pytest.mark.parametrize("url", ["modbus-tcp://127.0.0.1:5020", "opc.tcp://127.0.0.1:4840"])
def test_init_pulses_a_bit_under_its_watchdog(tmp_path, url):
    plant = saved(tmp_path, 'model = "1/s"\ninputs.relay = { bit = true, watchdog = 3 }')
    invoke("init", mine := tmp_path / "mine.toml", "--plant", plant, "--url", url)
    assert "pulse" in tomllib.loads(mine.read_text("utf-8"))["loops"]["y-loop"]
    report = json_of("check", mine)
    assert (report["ok"], report["warnings"]) == (True, [])
