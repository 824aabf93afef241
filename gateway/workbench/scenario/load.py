"""Finds a scenario, reads it, and reports all of its faults in one go."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gateway.config.problems import ConfigError, Key, Problems, closest
from gateway.system.errors import InputError
from gateway.workbench.scenario.tables import (
    Event,
    Expectation,
    FaultEvent,
    ScenarioTable,
    SensorTable,
    SetEvent,
    ValveTable,
    event_table_for,
)
from gateway.workbench.simulator.plant_file import load_plant, tables_of
from gateway.workbench.simulator.plant_lookup import find_plant, is_a_file_name
from sim_plants import Plant
from sim_plants.dcs import Quirks, Shedding, TagFault, Unit
from sim_plants.dcs.unit import FAULT
from sim_plants.instruments import Sensor, Valve

_BUNDLED = Path(__file__).parent / "bundled"


@dataclass(frozen=True)
class Scenario:
    """Good for one run: its unit is the plant itself."""

    path: Path
    table: ScenarioTable
    unit: Unit
    events: list[Event]
    expectations: list[Expectation]

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def quirks(self) -> Quirks:
        return Quirks(**dict(self.table.quirks))


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"), key=lambda p: p.stem)}


def find_scenario(name: str) -> Path:
    """A bundled name, or else a file."""
    bundled = bundled_scenarios()
    if name in bundled or is_a_file_name(name):
        return bundled.get(name, Path(name))
    hint = closest(name, bundled)
    hint = hint if hint.endswith("?") else "`loopwright simulate --list` names the bundled ones"
    raise InputError(f"no file or bundled scenario is called {name!r}; {hint}")


def load_scenario(
    path: Path, tables: dict[str, Any] | None = None, seed: int | None = None
) -> Scenario:
    """Raises ConfigError. `tables` stand in for the file's."""
    problems, tables = Problems(), tables_of(path) if tables is None else tables
    table = _top_table(tables, problems)
    if table is None:
        raise ConfigError(path, problems.errors)
    try:
        plant = (
            find_plant(table.plant, path.parent)
            if isinstance(table.plant, str)
            else load_plant(table.plant, path, "plant")
        )
    except ConfigError:
        raise
    except InputError as error:
        raise ConfigError(path, [*problems.errors, f"plant: {error}"]) from None

    settings = {signal.name: signal for signal in plant.settings}
    if _check_settings(table.initial, settings, ("initial",), problems):
        plant.start_with(table.initial)
    if table.handshake and not plant.local_loops:
        problems.add(("handshake",), "needs a control block; give the plant a [blocks.NAME] table")
    shedding = Shedding(**dict(table.handshake)) if table.handshake else None
    instruments = dict(_instruments(table, plant, problems))
    unit = Unit(plant, instruments, shedding, table.seed if seed is None else seed)
    events = list(_events(table, unit, problems))
    expectations = []
    for number, raw in enumerate(table.expect):
        with problems.at("expect", number):
            expectations.append(Expectation.model_validate(raw))
    if problems.errors:
        raise ConfigError(path, problems.errors)
    return Scenario(path, table, unit, events, expectations)


def _top_table(tables: dict[str, Any], problems: Problems) -> ScenarioTable | None:
    """Without its faulty keys, so that they hide no fault in the others."""
    with problems.at():
        return ScenarioTable.model_validate(tables)
    sound = {"plant": tables.get("plant")}
    for key in tables.keys() & ScenarioTable.model_fields.keys():
        with Problems().at():
            ScenarioTable.model_validate(sound | {key: tables[key]})
            sound[key] = tables[key]
    return ScenarioTable.model_validate(sound) if isinstance(sound["plant"], str | dict) else None


def _instruments(
    table: ScenarioTable, plant: Plant, problems: Problems
) -> Iterator[tuple[str, Sensor | Valve]]:
    measured = [signal.name for signal in plant.measurements]
    for name, raw in table.instruments.items():
        with problems.at("instruments", name):
            check_name(name, [*measured, *plant.valves], "measurement or valve")
            if name in measured:
                yield name, Sensor(**dict(SensorTable.model_validate(raw)))
            elif plant.signals[name].kind is bool:
                raise ValueError("is a bit, which has no stem to lag or stick; remove it")
            else:
                yield name, Valve(**dict(ValveTable.model_validate(raw)))


def _events(table: ScenarioTable, unit: Unit, problems: Problems) -> Iterator[Event]:
    settings = {name: each for name, each in unit.writable.items() if not name.endswith(FAULT)}
    for number, raw in enumerate(table.events):
        with problems.at("events", number):
            event = event_table_for(raw).model_validate(raw)
            if event.at >= (table.duration or math.inf):
                problems.add(("events", number, "at"), "must come before the end of the duration")
            if isinstance(event, SetEvent):
                _check_settings(event.set, settings, ("events", number, "set"), problems)
                if event.over and any(
                    settings[n].kind is not float for n in settings.keys() & event.set
                ):
                    raise ValueError("a mode or a flag cannot be ramped; remove over")
            if isinstance(event, FaultEvent) and isinstance(event.fault, TagFault):
                with problems.at("events", number, "tag"):
                    signals = unit.measurements + unit.settings
                    check_name(str(event.tag), (signal.name for signal in signals), "tag")
            yield event


def _check_settings(
    values: dict[str, float], settings: dict[str, Any], key: Key, problems: Problems
) -> bool:
    before = len(problems.errors)
    for name, value in values.items():
        if not problems.enough:
            with problems.at(*key, name):
                check_name(name, settings, "setting")
                settings[name].check(value)
    return len(problems.errors) == before


def check_name(name: str, known: Iterable[str], kind: str) -> None:
    if name not in (names := list(known)):
        raise ValueError(f"names no {kind}; {closest(name, names)}")
