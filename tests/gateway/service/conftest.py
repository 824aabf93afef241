from contextlib import asynccontextmanager

import pytest

from gateway.service.gateway import Gateway
from gateway.service.loading import load
from gateway.storage.journal import Outbox
from tests.support.desk import QUICK_RELOADS, Desk


@pytest.fixture
def operate(monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)  # of all of pytest's objects

    @asynccontextmanager
    async def operate(path, settings=(), surroundings=QUICK_RELOADS):
        gateway = Gateway(path, load(path, shadow=False), Outbox(), surroundings)
        async with gateway.running(dict(settings)):
            desk = Desk(gateway)
            await desk.cycles(1)
            yield desk

    return operate
