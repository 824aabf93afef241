"""A real gateway, measured from outside: by its metrics and by the operating system."""

import asyncio
import itertools
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiohttp
import psutil
from prometheus_client.parser import text_string_to_metric_families

from gateway.system.processes import running

COMMAND = sys.executable, "-m", "gateway.cli"
_FOPID = '{ kind = "fopid", kp = 1, ki = 0.5, kd = 0.1, lambda = 0.9, mu = 0.5 }'
_WARM_UP = 3.0
_CONSOLE_POLLS = ("/api/v1/loops", "/api/v1/journal?limit=12")


def plant(name: str, peer: Any, loops: int, period: float, *, handshake: bool = False) -> str:
    """A device and its loops. Each differs a little, so that nothing can be shared by chance."""
    security = ', security = "none"' if peer.url.startswith("opc") else ""
    lines = [f'devices.{name} = {{ url = "{peer.url}"{security} }}']
    for number in range(loops):
        roles = ("ready", "heartbeat", "granted") if handshake else ()
        signals = ", ".join(f"{role} = {peer.tag(name, role, number)}" for role in roles)
        lines.append(
            f"loops.{name}-{number} = {{ period = {period}, pv = {peer.tag(name, 'pv', number)}, "
            f"out = {peer.tag(name, 'out', number)}, out_limits = [0, 100], out_rate = 50, "
            f'setpoint = {40 + number / loops}, mode = "auto", action = "reverse", '
            f"controller = {_FOPID.replace('kp = 1', f'kp = {1 + number / 1e5}')}, "
            f"handshake = {{ {signals} }} }}"
        )
    return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class Counts:
    """The counters at one moment; or, after a subtraction, over a while."""

    cpu: float
    samples: dict[tuple[str, str, float], float]
    """By name, scan or device, and bucket."""

    def __sub__(self, earlier: "Counts") -> "Counts":
        growth = {key: now - earlier.samples.get(key, 0) for key, now in self.samples.items()}
        return Counts(self.cpu - earlier.cpu, growth)

    def of(self, wanted: Callable[[str], bool]) -> "Counts":
        """Only some scans or devices."""
        return Counts(math.nan, {key: each for key, each in self.samples.items() if wanted(key[1])})

    def total(self, name: str, bucket: float = math.inf) -> float:
        found = [each for key, each in self.samples.items() if (key[0], key[2]) == (name, bucket)]
        assert found, f"no metric {name}"
        return sum(found)

    @property
    def cycles(self) -> float:
        return self.total("scan_cycles_total")

    @property
    def skipped(self) -> float:
        return self.total("scan_overruns_total")

    @property
    def cycle_time(self) -> float:
        return self.total("scan_cycle_seconds_sum") / self.cycles

    def lateness(self, share: float) -> float:
        """The upper end of the bucket that holds this quantile."""
        name = "scan_lateness_seconds_bucket"
        ends = sorted({key[2] for key in self.samples if key[0] == name})
        return next(end for end in ends if self.total(name, end) >= share * self.total(name))


class Subject:
    def __init__(self, pid: int, path: Path, session: aiohttp.ClientSession) -> None:
        self.process, self.path = psutil.Process(pid), path
        self.start_up = math.nan
        self._session = session

    async def get(self, route: str) -> str:
        async with self._session.get(route) as response:
            response.raise_for_status()
            return await response.text()

    async def counts(self) -> Counts:
        cpu = sum(self.process.cpu_times()[:2])
        wanted = "loopwright_scan_", "loopwright_device_", "loopwright_reload"
        lines = (x for x in (await self.get("/metrics")).splitlines(True) if x.startswith(wanted))
        families = text_string_to_metric_families("".join(lines))
        return Counts(cpu, {_key(each): each.value for f in families for each in f.samples})

    def memory(self) -> float:
        """Resident bytes of both processes. Libraries that they share count twice."""
        return sum(each.memory_info().rss for each in (self.process, *self.process.children()))

    async def in_control(self) -> None:
        """Wait until every loop is in its target mode."""
        while any(each["reason"] for each in json.loads(await self.get("/api/v1/loops"))["loops"]):  # noqa: ASYNC110
            await asyncio.sleep(0.1)

    async def over(self, seconds: float) -> Counts:
        before = await self.counts()
        await asyncio.sleep(seconds)
        return await self.counts() - before

    @asynccontextmanager
    async def watched(self) -> AsyncIterator[None]:
        """With a scrape each second, and the requests of an open console."""

        async def poll(routes: Iterable[str]) -> None:
            started = time.monotonic()
            for second in itertools.count(1):
                for route in routes:
                    await self.get(route)
                await asyncio.sleep(started + second - time.monotonic())

        async with running(poll(["/metrics"]), poll(_CONSOLE_POLLS)):
            yield


def _key(sample: Any) -> tuple[str, str, float]:
    labels = sample.labels
    owner = labels.get("scan") or labels.get("device") or labels.get("result", "")
    return sample.name.removeprefix("loopwright_"), owner, float(labels.get("le", "inf"))


@asynccontextmanager
async def gateway(text: str, options: Sequence[str]) -> AsyncIterator[Subject]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "plant.toml").write_text(text)
        arguments = "run", path, "--listen", "127.0.0.1:0", "--json", "--stop-with-stdin", *options
        started = time.monotonic()
        process = await asyncio.create_subprocess_exec(
            *COMMAND,
            *arguments,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        try:
            announcement = json.loads(await process.stdout.readline())
            assert announcement["ok"], announcement
            async with aiohttp.ClientSession(announcement["url"]) as session:
                subject = Subject(process.pid, path, session)
                async with asyncio.timeout(300):
                    await subject.in_control()
                subject.start_up = time.monotonic() - started
                await asyncio.sleep(_WARM_UP)
                yield subject
        finally:
            await process.communicate(b"")
