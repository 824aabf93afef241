"""An operator at a gateway that runs in this process."""

import asyncio
import math
import pickle

from gateway.ipc.messages import Change, Poll
from gateway.service.gateway import Surroundings
from gateway.service.loading import load
from tests.support.devices import until
from tests.support.scans import mode_in


class Desk:
    """A gateway in this process, without its station."""

    def __init__(self, gateway):
        self.gateway, self.reload = gateway, gateway.reload

    @property
    def settings(self):
        self.gateway.operations.sync_with_banks(active=True)
        return dict(self.gateway.operations.settings)

    async def snapshot(self):
        return await self.gateway.answer(Poll(), 0)

    async def change(self, name="L", expires=math.inf, **fields):
        generation = (await self.snapshot()).generation
        await self.gateway.answer(Change("desk", name, expires, generation, **fields), 0)

    def mode(self, name="L"):
        return mode_in(self.gateway.scans.values(), name)

    def setpoint(self, name="L"):
        banks = (scan.program.bank for scan in self.gateway.scans.values())
        (bank,) = (bank for bank in banks if name in bank)
        return bank.setpoint(name)

    async def cycles(self, count=3):
        goals = {scan: scan.cycles + count for scan in self.gateway.scans.values()}
        await until(lambda: all(scan.cycles >= goal for scan, goal in goals.items()))


async def load_in_thread(path, *, shadow):
    """As the child process does, without the second that an interpreter takes to start."""
    return pickle.loads(pickle.dumps(await asyncio.to_thread(load, path, shadow=shadow)))


QUICK_RELOADS = Surroundings(load=load_in_thread)
