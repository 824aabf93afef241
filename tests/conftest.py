import asyncio

import pytest
from hypothesis import HealthCheck, settings

from gateway.workbench.pytest_plugin import loopwright_sim  # noqa: F401
from tests.support.devices import Dcs, Plc

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
async def plc():
    """With a measurement of 46 at holding register 0, and a valve at 30 at register 10."""
    async with Plc() as device:
        device.put(0, 46)
        device.put(10, 30)
        yield device


@pytest.fixture
async def no_leaked_tasks():
    before = asyncio.all_tasks()
    yield
    ours = [task for task in asyncio.all_tasks() - before if _was_started_by_gateway(task)]
    assert not ours


def _was_started_by_gateway(task):
    file = task.get_coro().cr_code.co_filename
    return "/gateway/" in file or "/asyncua/client/" in file


@pytest.fixture(scope="session")
async def shared_dcs():
    async with Dcs() as device:  # takes seconds to start, so tests add nodes of their own to one
        yield device


@pytest.fixture
def dcs(shared_dcs):
    shared_dcs.reset()
    return shared_dcs


def pytest_collection_modifyitems(items):
    # Started late, the longest test would leave the other worker idle.
    items.sort(key=lambda item: item.path.name != "test_endurance.py")
