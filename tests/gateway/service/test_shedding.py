"""The gateway dies beside a DCS block, and comes back. Judged from the plant's side."""

import asyncio
import struct

import pytest
from pymodbus.client import AsyncModbusTcpClient

from gateway.system.notation import Endpoint
from gateway.workbench.starter.plants import plant_config
from tests.support.commands import loops_when, serving
from tests.support.devices import as_float

LOOP, AUTO, REMOTE_OUTPUT = "LIC-601", 2, 4


class Desk:
    """The DCS's operator station."""

    def __init__(self, client, tags):
        self._client = client
        self._places = {tag["name"].partition(".")[2]: int(tag["modbus"]) for tag in tags}

    async def read(self, name):
        table, number = divmod(self._places[name], 10000)
        client = self._client
        read = client.read_input_registers if table == 3 else client.read_holding_registers
        return as_float((await read(number - 1, count=2)).registers)

    async def write(self, name, value):
        words = list(struct.unpack(">HH", struct.pack(">f", value)))
        assert not (await self._client.write_registers(self._places[name] - 40001, words)).isError()

    async def sees(self, name, value, within=0):
        while abs(await self.read(name) - value) > within:  # noqa: ASYNC110
            await asyncio.sleep(0.02)


@pytest.mark.slow
async def test_the_block_sheds_after_sigkill_and_hands_back_without_a_bump(tmp_path):
    options = "--handshake", "--modbus", "127.0.0.1:0", "--watchdog", "3s"
    async with serving("sim", "sopdt", *options) as (_, sim):
        path, port = tmp_path / "plant.toml", int(sim["modbus"].rpartition(":")[2])
        listen = Endpoint("127.0.0.1", 0)
        path.write_text(plant_config("sopdt", sim["modbus"], listen, handshake=True))
        async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=60) as client:
            desk = Desk(client, sim["tags"])
            async with serving("run", path) as (gateway, _):
                await desk.sees("block.mode", REMOTE_OUTPUT)
                gateway.kill()
            await desk.sees("block.shed", 1)
            assert await desk.read("block.mode") == AUTO

            # The local PID alone rejects a disturbance, and so leaves the valve somewhere else.
            left_at, setpoint = await desk.read("valve"), await desk.read("level_setpoint")
            await desk.write("valve_disturbance", 10)
            await desk.sees("valve", left_at - 10, within=0.5)
            await desk.sees("level", setpoint, within=0.5)

            async with serving("run", path) as (gateway, info):
                waiting = "the DCS has not granted control of block_remote_output"
                await loops_when(info["url"], lambda loops: loops[LOOP]["reason"] == waiting)
                await desk.sees("block.ready", 1)
                assert await desk.read("block.mode") == AUTO
                before = await desk.read("valve")
                await desk.write("block.target_mode", REMOTE_OUTPUT)
                await loops_when(info["url"], lambda loops: loops[LOOP]["mode"] == "auto")
                for _ in range(10):
                    assert await desk.read("valve") == pytest.approx(before, abs=1)
                    await asyncio.sleep(0.03)

                gateway.terminate()
                await gateway.wait()
                assert await desk.read("block.ready") == 0
