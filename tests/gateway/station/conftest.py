import pickle
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from aiohttp.test_utils import TestClient, TestServer
from prometheus_client.parser import text_string_to_metric_families

from gateway.ipc.messages import Poll
from gateway.service.gateway import Gateway
from gateway.service.loading import load
from gateway.station.commands.recorder import Recorder
from gateway.station.http.app import application
from gateway.station.station import Station
from gateway.storage.database import Database
from gateway.storage.journal import Outbox
from gateway.system.processes import running
from tests.support.desk import QUICK_RELOADS
from tests.support.devices import until


class Served:
    """A gateway and its station in this process. It stands in for the pipes between them."""

    def __init__(self, gateway):
        self.gateway = gateway
        self.alter = lambda snapshot: snapshot

    async def ask(self, request):
        answer = pickle.loads(pickle.dumps(await self.gateway.answer(request, 0)))
        return self.alter(answer) if isinstance(request, Poll) else answer

    async def pretend(self, scan=None, **fields):
        """From now on, snapshots have these fields, and their scans those in `scan`."""
        self.alter = lambda snapshot: replace(
            snapshot, scans=[replace(each, **scan or {}) for each in snapshot.scans], **fields
        )
        await self.next_poll()

    async def next_poll(self):
        before = self.station.latest.snapshot
        await until(lambda: self.station.latest.snapshot is not before)

    async def json(self, route, **options):
        async with self.client.get(f"/api/v1/{route}", **options) as response:
            return await response.json()

    async def text(self, path):
        async with self.client.get(path) as response:
            return await response.text()

    async def samples(self):
        families = text_string_to_metric_families(await self.text("/metrics"))
        return [sample for family in families for sample in family.samples]

    async def values(self, **labels):
        """Of the series with these labels, by their names without the prefix."""
        return {
            sample.name.removeprefix("loopwright_"): sample.value
            for sample in await self.samples()
            if labels.items() <= sample.labels.items()
        }


@pytest.fixture
def serve(monkeypatch):
    for slow in "collect", "freeze":  # over all of pytest's objects
        monkeypatch.setattr(f"gc.{slow}", lambda: None)
    monkeypatch.setattr("gateway.station.history.health._REST", 0.05)

    @asynccontextmanager
    async def serve(path, shadow=False):
        served = Served(
            gateway := Gateway(path, load(path, shadow=shadow), Outbox(), QUICK_RELOADS)
        )
        async with gateway.running({}):
            await until(lambda: all(scan.cycles > 1 for scan in gateway.scans.values()))
            recorder = Recorder(Database(path.parent / "state"))
            served.station = station = Station(served, recorder, await served.ask(Poll()))
            async with (
                running(recorder.run(), station.keep_polling()),
                TestClient(TestServer(application(station))) as served.client,
            ):
                yield served

    return serve
