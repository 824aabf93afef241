from contextlib import asynccontextmanager

import pytest

from gateway.system.processes import running
from tests.support.devices import until
from tests.support.scans import Scans
from tests.support.virtual import load_text


@pytest.fixture
def start(tmp_path):
    @asynccontextmanager
    async def start(*parts, shadow=False):
        gateway = Scans(load_text(tmp_path, "".join(parts)), shadow)
        async with running(gateway.pool.run()):
            await until(lambda: all(link.tried.is_set() for link in gateway.links.values()))
            yield gateway

    return start
