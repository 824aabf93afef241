"""The configuration that a scenario runs: a file or the plant's ready one, with its changes."""

import tomllib
from pathlib import Path
from typing import Any

from gateway.config import Config, ConfigError
from gateway.config.load import config_of
from gateway.config.problems import Problems
from gateway.workbench.scenario.load import Scenario, check_name
from gateway.workbench.scenario.tables import CHANGED_SECTIONS, SetEvent
from gateway.workbench.simulator.plant_file import tables_of
from gateway.workbench.starter.plants import DEVICE, device_of, ready_loops, tags_of

Tables = dict[str, Any]


def scenario_config(scenario: Scenario, gateway: Path | None = None) -> tuple[Config, Path]:
    """The configuration, and the file to blame for it. `gateway` replaces the scenario's own."""
    table, unit = scenario.table, scenario.unit
    if named := gateway or (table.gateway and scenario.path.parent / table.gateway):
        tables, source = tables_of(named), named
        if "devices" not in tables:
            tables = _wired(tables, scenario)
            _close_loops(tables, scenario)
        config = config_of(tables, source)
        if gateway:
            return config, source
    elif unit.is_bundled or table.loops:
        tables = _wired(tomllib.loads(ready_loops(unit)) if unit.is_bundled else {}, scenario)
        source = scenario.path
    else:
        advice = "needs a controller: name a gateway file, write [loops], or use --external"
        raise ConfigError(scenario.path, [advice])
    _apply_changes(tables, scenario)
    try:
        return config_of(tables, source), source
    except ConfigError as error:  # the file was sound before the scenario changed it
        lines = [line.removeprefix(f"{source}: ") for line in error.problems]
        raise ConfigError(scenario.path, lines) from None


def _wired(tables: Tables, scenario: Scenario) -> Tables:
    """With the simulator as the device, and the plant's tags under their own names."""
    device = device_of(byte_order=scenario.table.quirks.byte_order)
    return {"devices": {DEVICE: device}, "tags": tags_of(scenario.unit)} | tables


def _close_loops(tables: Tables, scenario: Scenario) -> None:
    """`tune` leaves new loops in manual, and a setpoint that is a number would miss the steps."""
    if not isinstance(loops := tables.get("loops"), dict):
        return
    sound = {name: loop for name, loop in loops.items() if isinstance(loop, dict)}
    destinations = [loop.get("out") for loop in sound.values()]
    moved = {tag for event in scenario.events if isinstance(event, SetEvent) for tag in event.set}
    for name, loop in sound.items():
        if loop.get("mode", "manual") == "manual":
            loop["mode"] = "cascade" if name in destinations else "auto"
        tag = scenario.unit.plant.setpoint_of(str(loop.get("pv")))
        misses_steps = tag in moved and isinstance(loop.get("setpoint"), int | float)
        if tag and name not in destinations and ("setpoint" not in loop or misses_steps):
            loop["setpoint"] = tag


def _apply_changes(tables: Tables, scenario: Scenario) -> None:
    """False removes a table or one of its keys, none of which is a switch."""
    problems = Problems()

    def remove(owner: Tables, *key: str) -> None:
        with problems.at(*key):
            check_name(key[-1], owner, "table or key that could be removed")
            del owner[key[-1]]

    for section in CHANGED_SECTIONS:
        for name, keys in getattr(scenario.table, section).items():
            existing = tables.setdefault(section, {})
            if keys is False:
                remove(existing, section, name)
                continue
            table = existing.setdefault(name, {})
            for key, value in keys.items():
                if value is False:
                    remove(table, section, name, key)
                else:
                    table[key] = value
    if problems.errors:
        raise ConfigError(scenario.path, problems.errors)
