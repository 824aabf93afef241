"""What the gateway is compared with."""

import asyncio
import json
import subprocess
import time
from pathlib import Path
from typing import Any

from pymodbus.client import AsyncModbusTcpClient
from simple_pid import PID

from tests.support.peers import NODE_ENV

_SOURCES = Path(__file__).parent / "peers"


class Rivals:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        flags = subprocess.check_output(
            ["pkg-config", "--cflags", "--libs", "libmodbus"], text=True
        )
        for source in _SOURCES.glob("*.c"):
            command = ["gcc", "-O2", "-Wall", "-o", folder / source.stem, source, *flags.split()]
            subprocess.run(command, check=True)

    async def sleeper(self, period: float, seconds: float) -> dict[str, float]:
        return await _report_of(self._folder / "sleeper", period * 1000, seconds)

    async def c_client_wall(self, port: int, loops: int, period: float, cycles: int) -> float:
        command = self._folder / "modbus_client", port, loops, period * 1000, cycles
        return (await _report_of(*command))["wall"]

    async def node_client(self, url: str, loops: int, cycles: int) -> dict[str, float]:
        script = _SOURCES / "opcua_client.js"
        return await _report_of("node", script, url, loops, cycles, self._folder / "pki")


async def script_cpu(port: int, loops: int, cycles: int) -> float:
    """What most people would write: a request a tag. It reads nothing back."""
    laws = [PID(1, 0.5, 0.1, 50, None, (0, 100), starting_output=30) for _ in range(loops)]
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
        real = client.DATATYPE.FLOAT32
        started = time.process_time()
        for _ in range(cycles):
            for number, law in enumerate(laws):
                reply = await client.read_input_registers(2 * number, count=2)
                output = law(client.convert_from_registers(reply.registers, real))
                await client.write_registers(2 * number, client.convert_to_registers(output, real))
        return (time.process_time() - started) / cycles


async def _report_of(*command: object) -> Any:
    process = await asyncio.create_subprocess_exec(
        *map(str, command), stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=NODE_ENV
    )
    report, complaints = await process.communicate()
    if process.returncode:
        raise RuntimeError(f"{command[0]} failed: {complaints.decode()}")
    return json.loads(report)
