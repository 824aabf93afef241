"""The gateway's side of a scenario: its configuration, its banks, and where its tags lie."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from controllers import Bank, Mode
from gateway.config import Config, ConfigError
from gateway.config.problems import Problems
from gateway.config.soundness import findings_on
from gateway.config.tags import Tag as GatewayTag
from gateway.links.modbus.address import ModbusPoint, Table
from gateway.links.numbers import DataType
from gateway.scan.plan import plan_scans
from gateway.service.loading import planned
from gateway.storage.edits import FileVersion
from gateway.workbench.scenario.configuration import scenario_config
from gateway.workbench.scenario.load import Scenario, check_name
from gateway.workbench.scenario.structure_columns import StructureColumns
from gateway.workbench.scenario.tables import LoopEvent
from sim_plants.dcs import Site, Tag
from sim_plants.dcs.tags import NAMESPACE
from sim_plants.models.plant import MICROS

MODES = list(Mode)
LOOP_COLUMNS = "pv", "setpoint", "out", "mode"


@dataclass(frozen=True)
class Place:
    """The simulator's tag behind one of the gateway's."""

    tag: Tag
    protocol: str
    is_int16: bool = False


class Loops:
    """Raises ConfigError. `gateway` stands in for the file that the scenario names."""

    def __init__(self, scenario: Scenario, site: Site, gateway: Path | None = None) -> None:
        self.config, source = scenario_config(scenario, gateway)
        self.loaded = planned(self.config, FileVersion.of(source), shadow=False)
        self.banks = [plan.bank for plan in self.loaded.plans]
        self.period = common_period(self.config)
        self._rows = {
            loop.name: (bank, bank.graph.index[loop.name])
            for loop in self.config.loops
            for bank in self.banks
            if loop.name in bank
        }
        self.columns = [f"{name}.{column}" for name in self._rows for column in LOOP_COLUMNS]
        self.structures = StructureColumns(self.banks)
        self.places: dict[str, Place] = {}
        problems = Problems()
        for bank in self.banks:
            beats = filter(None, (self.config.tags[name].peer_heartbeat for name in bank.inputs))
            for name in dict.fromkeys((*bank.inputs, *bank.outputs, *beats)):
                with problems.at("tags", name):
                    self.places[name] = place = _find(self.config.tags[name], site)
                    if name in bank.outputs and not place.tag.writable:
                        raise ValueError(f"is written, but {place.tag.name} is read-only")
        if problems.errors:
            raise ConfigError(source, problems.errors)
        self._check_events(scenario)
        self.warnings = [f"{source}: {warning}" for warning in self.config.warnings]
        unstable = (each for each in findings_on(self.config) if each.is_unstable)
        self.warnings += [f"{source}: `run` would refuse it: {each}" for each in unstable]
        if gateway:
            self.warnings += [f"{source}: {warning}" for warning in self._left_open(scenario)]

    def operate(self, event: LoopEvent) -> None:
        _operate(self._rows[event.loop][0], event)

    def sample(self) -> list[float]:
        """A value for each of `columns`."""
        values = []
        shown = {x: (x.indications.pv(), x.indications.target_in_pv_units()) for x in self.banks}
        for name, (bank, row) in self._rows.items():
            (pv, setpoint), mode = shown[bank], MODES.index(bank.mode_status(name).mode)
            values += [pv[row], setpoint[row], bank.output(name), mode]
        return values

    def _left_open(self, scenario: Scenario) -> Iterator[str]:
        operated = {event.loop for event in scenario.events if isinstance(event, LoopEvent)}
        for loop in self.config.loops:
            if loop.mode in (Mode.OFF, Mode.MANUAL) and loop.name not in operated:
                yield f'{loop.name} stays in {loop.mode.value}; mode = "auto" closes it'

    def _check_events(self, scenario: Scenario) -> None:
        """Try the events on spare banks, so that a long run does not end at a bad one."""
        events = [each for each in enumerate(scenario.events) if isinstance(each[1], LoopEvent)]
        spares = [plan.bank for plan in plan_scans(self.config)] if events else []
        problems = Problems()
        for number, event in sorted(events, key=lambda each: each[1].at):
            assert isinstance(event, LoopEvent)
            with problems.at("events", number):
                check_name(event.loop, self._rows, "loop")
                _operate(next(bank for bank in spares if event.loop in bank), event)
        if problems.errors:
            raise ConfigError(scenario.path, problems.errors)


def common_period(config: Config) -> float:
    """The longest step on which every loop's ticks fall."""
    return math.gcd(*(round(loop.period * MICROS) for loop in config.loops)) / MICROS


def _operate(bank: Bank, event: LoopEvent) -> None:
    if event.mode is not None:
        bank.set_mode(event.loop, event.mode)
    if event.setpoint is not None:
        bank.set_setpoint(event.loop, event.setpoint)
    if event.output is not None:
        bank.set_output(event.loop, event.output)


def _find(wanted: GatewayTag, site: Site) -> Place:
    point, advice = wanted.point, "`loopwright sim PLANT --map -` lists the addresses"
    if not isinstance(point, ModbusPoint):
        tag = site.tags.get(str(point.identifier))
        if tag is None or point.namespace not in (2, NAMESPACE):
            raise ValueError(f"the plant has no such node; {advice}")
        return Place(tag, "opcua")
    if point.bit is not None:
        raise ValueError("the simulator has a whole register for each flag; remove bit")
    for tag in site.tags.values():
        if point.table is Table.COIL and point.offset == tag.coil:
            return Place(tag, "modbus", is_int16=True)
        if point.table is not (Table.HOLDING if tag.writable else Table.INPUT):
            continue
        if point.offset == tag.int16_register:
            if point.type not in (DataType.INT16, DataType.UINT16, DataType.BOOL):
                raise ValueError(f'{tag.name} at that address needs type = "int16"')
            return Place(tag, "modbus", is_int16=True)
        if point.offset == tag.register:
            if point.type is not DataType.FLOAT32 or point.byte_order != site.quirks.byte_order:
                order = site.quirks.byte_order
                raise ValueError(f'{tag.name} at that address needs type = "float32", in {order}')
            return Place(tag, "modbus")
    raise ValueError(f"the plant has nothing at {point}; {advice}")
