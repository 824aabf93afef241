"""Servers that share no code with the gateway. `make peers` installs them."""

import asyncio
import json
import os
import subprocess
from contextlib import asynccontextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).parents[2]
PEERS = Path(os.environ.get("LOOPWRIGHT_PEERS", ROOT / ".venv" / "peers"))
NODE_ENV = os.environ | {"NODE_PATH": str(PEERS / "node_modules")}
"""Lets `node` find node-opcua."""
PASSWORD = "correct horse"


def installed(name):
    """The path of a program built from tests/peers. A missing peer fails a test."""
    assert (PEERS / name).exists(), f"{PEERS / name} is missing; run `make peers`"
    return PEERS / name


class Peer:
    """Each loop has a PV that follows its output with a lag of 1 s. Both start at 30."""

    def __init__(self, process):
        self.process = process

    async def report(self):
        """Counts of `reads`, `writes` and `connections`, and `pv` of the first and last loop."""
        self.process.stdin.write(b"\n")
        return await self._next_report()

    async def _next_report(self):
        line = await self.process.stdout.readline()
        assert line, "the peer has ended"
        return json.loads(line)


class ModbusPeer(Peer):
    @staticmethod
    def tag(device, role, loop):
        """As an inline table. The roles are pv, out, heartbeat, ready and granted."""
        address, kind = {
            "pv": (f"input:{2 * loop}", "float32"),
            "out": (f"holding:{2 * loop}", "float32"),
            "heartbeat": (f"holding:{20000 + loop}", "uint16"),
            "ready": (f"coil:{loop}", "bool"),
            "granted": (f"discrete:{loop}", "bool"),
        }[role]
        return f'{{ device = "{device}", address = "{address}", type = "{kind}" }}'


class OpcUaPeer(Peer):
    @staticmethod
    def tag(device, role, loop):
        kind = ', type = "bool"' if role in ("ready", "granted") else ""
        return f'{{ device = "{device}", address = "nsu=urn:peer;s={role.upper()}{loop}"{kind} }}'


@asynccontextmanager
async def started(*command, env=None):
    """A process that is killed on leaving the context."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = await asyncio.create_subprocess_exec(*map(str, command), env=env, **pipes)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


@asynccontextmanager
async def modbus_tcp_peer(loops=1, *, delay_ms=0, port=0):
    async with started(installed("modbus_server"), "tcp", port, loops, delay_ms) as process:
        peer = ModbusPeer(process)
        peer.port = (await peer._next_report())["port"]
        peer.url = f"modbus-tcp://127.0.0.1:{peer.port}"
        yield peer


@asynccontextmanager
async def serial_pair(folder):
    """The paths of the two ends of a null-modem cable."""
    ends = folder / "near", folder / "far"
    async with started("socat", *(f"pty,raw,echo=0,link={end}" for end in ends)) as socat:
        while not all(end.exists() for end in ends):
            assert socat.returncode is None
            await asyncio.sleep(0.01)
        yield ends


@asynccontextmanager
async def modbus_rtu_peer(folder, loops=1, *, delay_ms=0):
    """Unit 1, on a serial pair."""
    async with (
        serial_pair(folder) as (near, far),
        started(installed("modbus_server"), "rtu", far, loops, delay_ms) as process,
    ):
        peer = ModbusPeer(process)
        await peer._next_report()
        peer.path, peer.url = near, f"modbus-rtu://{near}"
        yield peer


@asynccontextmanager
async def opcua_peer(folder, loops=1, *, delay_ms=0, port=0, handshake=False, secure=False):
    """Keeps its certificates in `folder`; see tests/peers/opcua_server.js."""
    installed("node_modules/node-opcua")
    options = ["--pki", folder, "--loops", loops, "--delay", delay_ms, "--port", port]
    options += ["--handshake"] * handshake + ["--secure"] * secure
    script, env = ROOT / "tests/peers/opcua_server.js", NODE_ENV | {"PEER_PASSWORD": PASSWORD}
    async with started("node", script, *options, env=env) as process:
        peer = OpcUaPeer(process)
        report = await peer._next_report()
        peer.port, peer.certificate = report["port"], Path(report["certificate"])
        peer.url = f"opc.tcp://127.0.0.1:{peer.port}"
        yield peer
