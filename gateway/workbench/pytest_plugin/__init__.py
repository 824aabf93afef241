"""A pytest fixture for users' tests. Installing Loopwright registers it.

pytest imports this file in every project on the machine, so it loads nothing until it is used.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from gateway.workbench.pytest_plugin.running_plant import RunningPlant


@pytest.fixture
def loopwright_sim() -> Iterator[Callable[..., "RunningPlant"]]:
    """Starts simulated plants on free loopback ports, and stops them after the test.

    `plant = loopwright_sim("heater")` gives `plant.modbus_port`, `plant.opcua_url` and more.
    """
    from gateway.workbench.pytest_plugin.running_plant import running_plant

    with ExitStack() as plants:

        def start(*names: Any, **options: Any) -> "RunningPlant":
            return plants.enter_context(running_plant(*names, **options))

        yield start
