"""From what a user names, plants or one scenario, to a site that can be served."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gateway.config.problems import ConfigError, Problems
from gateway.system.errors import InputError
from gateway.workbench.scenario.load import (
    Scenario,
    bundled_scenarios,
    find_scenario,
    load_scenario,
)
from gateway.workbench.scenario.schedule import Schedule
from gateway.workbench.scenario.trial import refuse_loop_events
from gateway.workbench.simulator.plant_file import tables_of
from gateway.workbench.simulator.plant_lookup import find_plant, is_a_file_name
from sim_plants import PLANTS
from sim_plants.dcs import Shedding, Site, Unit

_RAMP_STEP = 0.1


def build_site(
    names: Sequence[str],
    *,
    speed: float = 1.0,
    lockstep: float | None = None,
    watchdog: float | None = None,
    lenient: bool = False,
    seed: int | None = None,
) -> Site:
    """With a `watchdog`, in real seconds, the plants get control blocks. Raises InputError."""
    names = list(dict.fromkeys(names))
    if scenarios := [name for name in names if _is_a_scenario(name)]:
        if len(names) > 1:
            raise InputError(f"{scenarios[0]} is a scenario, which is served alone")
        if watchdog is not None:
            raise InputError("a scenario has its own key for control blocks: handshake = true")
        site = scenario_site(load_scenario(find_scenario(names[0]), seed=seed), speed)
    else:
        shedding = None if watchdog is None else Shedding(watchdog * (1 if lockstep else speed))
        units = [Unit(find_plant(name), shedding=shedding) for name in names]
        if shedding and (bare := [unit.name for unit in units if not unit.blocks]):
            raise InputError(f"--handshake needs a [blocks.NAME] table in the file of {bare[0]}")
        try:
            site = Site(units, speed)
        except ValueError as error:
            raise InputError(str(error)) from None
    if lenient:
        site.quirks = replace(site.quirks, strict_writes=False)
    if lockstep:
        site.enter_lockstep(lockstep)
    return site


def scenario_site(scenario: Scenario, speed: float) -> Site:
    """Its plant, instruments and events. It does not end, and nothing is judged."""
    refuse_loop_events(scenario, problems := Problems())
    if problems.errors:
        raise ConfigError(scenario.path, problems.errors)
    site = Site([scenario.unit], speed, scenario.quirks)
    Schedule(scenario, site, scenario.table.period or _RAMP_STEP * max(speed / 10, 1))
    site.advance(0)
    return site


def _is_a_scenario(name: str) -> bool:
    if name in PLANTS:
        return False
    return name in bundled_scenarios() or (
        is_a_file_name(name) and "plant" in tables_of(Path(name))
    )
