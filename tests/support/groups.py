"""Gateways of one standby group in real processes, seen from the device that they share."""

import asyncio
import itertools
import json
import time
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NamedTuple

from tests.support.commands import loops_when, send, serving
from tests.support.configs import ENGINEER, loop, written
from tests.support.devices import Cable, Plc, until

LEASE, PERIOD = 2, 0.1
READY, BEAT = 12, 13
_HANDSHAKE = "{{ {} }}".format(
    ", ".join(
        f'{role} = {{ device = "plc", address = "holding:{at}", type = "uint16" }}'
        for role, at in (("ready", READY), ("heartbeat", BEAT))
    )
)


class Write(NamedTuple):
    time: float
    by: str
    valve: float
    ready: int
    heartbeat: int


class Node:
    def __init__(self, process, url, path, cable):
        self.process, self.url, self.path, self.cable = process, url, path, cable
        self.log = ""

    async def listen(self):
        while line := await self.process.stderr.readline():
            self.log += line.decode()

    async def says(self, words):
        await until(lambda: words in self.log)

    async def change(self, **fields):
        return await send("PATCH", f"{self.url}/api/v1/loops/L", ENGINEER, json=fields)

    async def shows(self, **fields):
        return (await loops_when(self.url, lambda loops: fields.items() <= loops["L"].items()))["L"]


class Group:
    """The error stays at 4, so the valve creeps, and a start from a wrong place would show.

    Each gateway reaches the same registers by a port of its own, which tells who writes.
    """

    def __init__(self, folder, stack, urls):
        self.writes, self.urls = [], urls
        self.plc = Plc()
        self.plc.put(0, 46)
        self.plc.put(10, 30)
        self._folder, self._stack = folder, stack

    async def start(self, name, *flags, urls=None, more="", **changes):
        port = await self._stack.enter_async_context(Plc())
        port.words, port.after_write = self.plc.words, lambda: self._note(name)
        cable = await self._stack.enter_async_context(Cable(port.port))
        (folder := self._folder / name).mkdir(exist_ok=True)
        keys = {"period": PERIOD, "controller": '{ kind = "pid", kp = 1, ki = 0.05 }'}
        path = written(
            folder,
            cable,
            loop(**keys | {"handshake": _HANDSHAKE} | changes),
            f'[standby]\netcd = {json.dumps(urls or self.urls)}\ngroup = "unit-1"\n',
            f'lease = "{LEASE}s"\nname = "{name}"\n{more}',
        )
        process, announced = await self._stack.enter_async_context(serving("run", path, *flags))
        node = Node(process, announced["url"], path, cable)
        self._stack.push_async_callback(_cancel, asyncio.create_task(node.listen()))
        return node

    async def pair(self, urls_of_first=None, **changes):
        """The first is active."""
        first = await self.start("a", urls=urls_of_first, **changes)
        await self.written_by("a")
        second = await self.start("b", **changes)
        await second.says("a is active")
        await first.says("b is in group")
        await self.written_by("a", 3)
        return first, second

    async def written_by(self, name, count=1):
        """Wait for further writes. Gives the first of them."""
        known = len(self.writes)
        await until(lambda: sum(write.by == name for write in self.writes[known:]) >= count)
        return next(write for write in self.writes[known:] if write.by == name)

    @property
    def writers(self):
        return [name for name, _ in itertools.groupby(write.by for write in self.writes)]

    @property
    def handovers(self):
        """The last write of one gateway, and the first of the next."""
        return [(old, new) for old, new in itertools.pairwise(self.writes) if old.by != new.by]

    def _note(self, name):
        signals = self.plc.words[3][READY : BEAT + 1]
        self.writes.append(Write(time.monotonic(), name, self.plc.get(10), *signals))


async def _cancel(task):
    task.cancel()
    await asyncio.wait([task])


@asynccontextmanager
async def group_on(members, folder):
    async with AsyncExitStack() as stack:
        yield Group(folder, stack, [member.url for member in members])
