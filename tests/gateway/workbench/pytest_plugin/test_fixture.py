"""The fixture that users' tests get."""

import os
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import pytest

from gateway.system.errors import InputError
from gateway.workbench.pytest_plugin.running_plant import running_plant

ROOT = Path(__file__).parents[4]
PLUGIN = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["entry-points"][
    "pytest11"
]["loopwright"]


def test_the_example_of_the_manual_passes_as_a_users_test(tmp_path):
    page = (ROOT / "docs" / "plc-testing.md").read_text("utf-8")
    (tmp_path / "test_user.py").write_text(page.partition("```python\n")[2].partition("```")[0])
    env = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-W", "error", "-p", PLUGIN]
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "1 passed" in result.stdout, result.stdout + result.stderr


def test_the_plugin_loads_nothing_until_it_is_used():
    code = f"import sys, {PLUGIN}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pydantic", "sim_plants", "controllers"} & set(loaded)


def test_a_test_can_read_write_advance_and_break(loopwright_sim):
    plant = loopwright_sim("sopdt", opcua=False, lockstep=1)
    other = loopwright_sim("sopdt", "motor", opcua=False)
    assert len({plant.modbus_port, other.modbus_port}) == 2
    plant.write("valve", 60)
    plant.fault("stuck", "level", lasting="5min")
    plant.advance("4min")
    assert plant.read("level") == other.read("sopdt.level") == 50
    plant.advance(60)
    assert plant.read("level") == pytest.approx(55)
    with pytest.raises(ValueError, match="takes 0 to 100"):
        plant.write("valve", 101)
    with pytest.raises(ValueError, match=r"did you mean sopdt\.level"):
        plant.read("levle")
    with pytest.raises(ValueError, match="'stuck' is no fault of a link"):
        plant.fault("stuck")


def test_it_leaves_no_thread_behind():
    with running_plant("motor", opcua=False):
        assert any("loopwright-sim" in each.name for each in threading.enumerate())
    with pytest.raises(InputError, match="no plant is called"), running_plant("boiler"):
        pass
    assert not any("loopwright-sim" in each.name for each in threading.enumerate())
