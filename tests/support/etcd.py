"""Real etcd clusters on loopback, looked at through etcd's own client."""

import asyncio
import json
import subprocess
from contextlib import ExitStack, asynccontextmanager, suppress

from tests.support.devices import closed_port

QUICK_ELECTIONS = "--heartbeat-interval=30", "--election-timeout=300"
"""As docs/standby.md asks for a lease of 2 s."""


class EtcdMember:
    def __init__(self, port, url, command):
        self.port, self.url, self.command = port, url, command
        self.process = None

    async def start(self):
        self.process = await asyncio.create_subprocess_exec(
            "etcd", *self.command, stderr=subprocess.DEVNULL
        )

    async def kill(self):
        if self.process:
            with suppress(ProcessLookupError):
                self.process.kill()
            await self.process.wait()

    async def ctl(self, *arguments):
        """What etcdctl prints; None if it fails."""
        process = await asyncio.create_subprocess_exec(
            *("etcdctl", f"--endpoints={self.url}", *arguments),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        out, _ = await process.communicate()
        return None if process.returncode else out.decode()

    async def ready(self):
        while await self.ctl("get", "anything") is None:
            assert self.process.returncode is None, "etcd has ended"

    async def is_leader(self):
        (answer,) = json.loads(await self.ctl("endpoint", "status", "--write-out=json"))
        return answer["Status"]["leader"] == answer["Status"]["header"]["member_id"]


@asynccontextmanager
async def etcd_cluster(folder, size=1, options=QUICK_ELECTIONS, scheme="http"):
    with ExitStack() as held:
        ports = [held.enter_context(closed_port()).getsockname()[1] for _ in range(2 * size)]
    peers = [f"http://127.0.0.1:{port}" for port in ports[size:]]
    members = []
    for number, (port, peer) in enumerate(zip(ports, peers, strict=False)):
        url = f"{scheme}://127.0.0.1:{port}"
        command = [
            f"--name=m{number}",
            f"--data-dir={folder}/etcd-{number}",
            f"--listen-client-urls={url}",
            f"--advertise-client-urls={url}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            "--initial-cluster=" + ",".join(f"m{n}={each}" for n, each in enumerate(peers)),
        ]
        members.append(EtcdMember(port, url, [*command, *options]))
    try:
        for member in members:
            await member.start()
        for member in members if scheme == "http" else ():
            await member.ready()
        yield members
    finally:
        for member in members:
            await member.kill()
