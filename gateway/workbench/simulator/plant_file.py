"""A user's own linear plant, from a matrix of models or from the matrices of its states."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controllers import ProcessMatrix, parse_model
from controllers.models.matrix import MAX_SIGNALS
from gateway.config.problems import ConfigError, Problems, closest
from gateway.config.process_tables import ModelMatrix
from gateway.config.text import read_toml
from gateway.config.values import Duration, Number, Range, Table, Text
from gateway.workbench.simulator.process_file import plant_tables
from sim_plants import Plant, Signal
from sim_plants.dcs.panel import Panel
from sim_plants.dcs.tags import MAX_BLOCKS, MAX_TAGS
from sim_plants.dcs.unit import FAULT
from sim_plants.dcs.watchdog import heartbeat_of
from sim_plants.models import FIRST_PLANTS
from sim_plants.models.linear import LinearPlant
from sim_plants.models.parts import Part, parts_of, place_in
from sim_plants.models.plant import LocalLoop
from sim_plants.models.state_space import MAX_STATES, StateSpace

_LONGEST_DEAD_TIME = 86400
_NAME = re.compile("[A-Za-z][A-Za-z0-9_-]{0,39}")
_TAKEN_NAMES = (*(plant.name for plant in FIRST_PLANTS), Panel.name)


def _check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("must be a letter and up to 39 more letters, digits, - or _")
    return name


def _check_signal_name(name: str) -> str:
    """It may have dots, as in FIC-101.PV."""
    if not _NAME.fullmatch(name.replace(".", "_")) or "" in name.split("."):
        raise ValueError("must be a letter and up to 39 more letters, digits, -, _ or inner dots")
    if name.endswith(FAULT):
        raise ValueError(f"must not end in {FAULT}, as the fault switches do")
    return name


def _one_line(text: str) -> str:
    return "".join(each for each in " ".join(text.split()) if each.isprintable())


def _tables_for_names(value: object) -> object:
    """A list of names stands for tables with no keys."""
    if isinstance(value, dict):
        return value
    if not (isinstance(value, list) and all(isinstance(name, str) for name in value)):
        raise ValueError('must be a list of names, such as ["pump", "drain"], or a table for each')
    if twice := next((name for name in value if value.count(name) > 1), None):
        raise ValueError(f"names {twice} twice")
    return {name: {} for name in value}


def _as_rows(model: object) -> object:
    if isinstance(model, str):
        parse_model(model)  # for a message without a row and a column
        return [[model]]
    if not (isinstance(model, list) and all(isinstance(row, list) for row in model)):
        raise ValueError(
            'must be a model such as "2/(10*s+1)", or a row of them for each output, '
            'such as [["2/(10*s+1)", "0"], ["1/s", "exp(-3*s)/(5*s+1)"]]'
        )
    return model


_AT_MOST, _OR_NAMES = Field(max_length=MAX_SIGNALS), BeforeValidator(_tables_for_names)
Name = Annotated[str, AfterValidator(_check_name)]
SignalName = Annotated[str, AfterValidator(_check_signal_name)]
Description = Annotated[str, Field(max_length=500), AfterValidator(_one_line)]
Matrix = Annotated[list[list[Number]], Field(min_length=1, max_length=MAX_STATES)]


class SignalTable(Table):
    unit: Text = ""
    range: Range = (0, 100)
    initial: Number | None = None
    description: Description = ""

    @model_validator(mode="after")
    def _starts_in_range(self) -> Self:
        if self.initial is not None and not self.range[0] <= self.initial <= self.range[1]:
            raise ValueError("initial must lie within the range, {:g} to {:g}".format(*self.range))
        return self

    def signal(self, name: str) -> Signal:
        initial = sum(self.range) / 2 if self.initial is None else self.initial
        return Signal(name, self.unit, *self.range, initial, self.description)


class InputTable(SignalTable):
    dead_time: Annotated[Duration, Field(le=_LONGEST_DEAD_TIME)] = 0.0
    rangeability: Annotated[Number, Field(ge=2, le=1000)] | None = None
    bit: bool = Field(default=False, strict=True)
    watchdog: Annotated[Duration, Field(ge=0.001, le=_LONGEST_DEAD_TIME)] | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.watchdog and not self.bit:
            raise ValueError("watchdog switches a bit off; remove it, or add bit = true")
        if self.bit and (analog := sorted(self.model_fields_set & {"range", "rangeability"})):
            raise ValueError(f"a bit is 0 or 1; remove {' and '.join(analog)}")
        if self.bit and self.initial not in (None, 0, 1):
            raise ValueError("initial must be 0 or 1 for a bit")
        return self

    def signal(self, name: str) -> Signal:
        signal = super().signal(name)
        return replace(signal, high=1, initial=self.initial or 0, kind=bool) if self.bit else signal


class BlockTable(Table):
    pv: str = Field(description="the name of an output of the plant")
    out: str = Field(description="the name of an input of the plant")
    kp: Number = Field(description="the gain of the local PID; below zero for direct action")
    ki: Number = 0.0
    kd: Number = 0.0

    @model_validator(mode="after")
    def _agree_in_sign(self) -> Self:
        if min(gains := (self.kp, self.ki, self.kd)) < 0 < max(gains):
            raise ValueError("kp, ki and kd must have the same sign")
        return self


class PlantTable(Table):
    name: Name | None = None
    model: Annotated[ModelMatrix, BeforeValidator(_as_rows)] | None = None
    a: Matrix | None = None
    b: Matrix | None = None
    c: Matrix | None = None
    d: Matrix | None = None
    dead_time: Duration | None = None
    inputs: Annotated[dict[SignalName, InputTable], _AT_MOST, _OR_NAMES] = Field(
        default_factory=dict
    )
    outputs: Annotated[dict[SignalName, SignalTable], _AT_MOST, _OR_NAMES] = Field(
        default_factory=dict
    )
    blocks: dict[Name, BlockTable] = Field(default_factory=dict, max_length=MAX_BLOCKS)


def tables_of(path: Path) -> dict[str, Any]:
    try:
        return read_toml(path)
    except ValueError as error:
        raise ConfigError(path, [str(error)]) from None


def load_plant(tables: dict[str, Any], path: Path, *key: str) -> Plant:
    """From the tables at `key` in the file at `path`. Raises ConfigError."""
    problems, name, model_key = Problems(), _name_after(path.stem) or "plant", (*key, "model")
    if "processes" in tables:
        process, tables = plant_tables(tables, problems, key)
        if problems.errors:
            raise ConfigError(path, problems.errors)
        name = _name_after(f"my_{process}" if process in _TAKEN_NAMES else process) or name
        model_key = *key, "processes", process, "model"
    with problems.at(*key):
        table = PlantTable.model_validate(tables)
        dynamics = None
        with problems.at(*(model_key if table.model else key)):
            dynamics = _dynamics(table)
        if dynamics:
            plant = _plant(table, *dynamics, table.name or name)
            plant.local_loops = tuple(_local_loops(table, plant, problems, key))
    if problems.errors:
        raise ConfigError(path, problems.errors)
    return plant


def _name_after(text: str) -> str | None:
    return text if _NAME.fullmatch(text) else None


def _dynamics(table: PlantTable) -> tuple[list[Part], tuple[int, int]]:
    """The parts, and the numbers of outputs and of inputs."""
    if table.model is None:
        dynamics = _state_space(table)
        _check_dead_time(dynamics.dead_time)
        return [Part.whole(dynamics)], (len(dynamics.d), len(dynamics.d[0]))
    if table.a or table.b or table.c or table.d or table.dead_time is not None:
        raise ValueError("stands in place of a, b, c, d and dead_time; remove those")
    matrix = ProcessMatrix.parse(table.model)
    for row, column, model in matrix.elements():
        _check_dead_time(model.dead_time, place_in(matrix, row, column))
    return parts_of(matrix), matrix.shape


def _check_dead_time(seconds: float, place: str = "") -> None:
    if seconds > _LONGEST_DEAD_TIME:
        raise ValueError(f"{place}the dead time must be at most {_LONGEST_DEAD_TIME} seconds")


def _state_space(table: PlantTable) -> StateSpace:
    if not (table.a and table.b and table.c):
        raise ValueError('a plant needs a model such as "2/(10*s+1)", or the matrices a, b and c')
    states, inputs, outputs = len(table.a), len(table.b[0]), len(table.c)
    if not 0 < inputs <= MAX_SIGNALS or outputs > MAX_SIGNALS:
        raise ValueError(f"b needs 1 to {MAX_SIGNALS} columns, and c as many rows at most")
    matrices = table.a, table.b, table.c, table.d or [[0.0] * inputs] * outputs
    shapes = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
    for name, matrix, (rows, columns) in zip("abcd", matrices, shapes, strict=True):
        if [len(row) for row in matrix] != [columns] * rows:
            raise ValueError(f"{name} must have {rows} rows of {columns} numbers")
    a, b, c, d = (np.array(matrix, dtype=float) for matrix in matrices)
    return StateSpace(a, b, c, d, table.dead_time or 0.0)


def _plant(table: PlantTable, parts: list[Part], shape: tuple[int, int], name: str) -> Plant:
    if name in _TAKEN_NAMES:
        raise ValueError(f'the name {name} is taken; write another, as in name = "my_{name}"')
    inputs = _signals(table.inputs, shape[1], "inputs", "u")
    outputs = _signals(table.outputs, shape[0], "outputs", "y")
    if table.inputs:
        parts = [part.delayed([x.dead_time for x in table.inputs.values()]) for part in parts]
    curved = {valve: x.rangeability for valve, x in table.inputs.items() if x.rangeability}
    plant = LinearPlant(name, parts, inputs, outputs, curved)
    plant.watchdogs = {bit: each.watchdog for bit, each in table.inputs.items() if each.watchdog}
    names = [each.name for each in plant.measurements + plant.settings]
    names += [f"{valve}_position" for valve in plant.valves]
    names += map(heartbeat_of, plant.watchdogs)
    if len(names) > MAX_TAGS:
        raise ValueError(f"would have {len(names)} tags, and {MAX_TAGS} fit; use fewer watchdogs")
    if (commonest := Counter(names).most_common(1)[0])[1] > 1:
        raise ValueError(f"two tags would be called {commonest[0]}; rename an input or output")
    return plant


def _signals(tables: Mapping[str, SignalTable], count: int, key: str, letter: str) -> list[Signal]:
    names = [letter] if count == 1 else [f"{letter}{number + 1}" for number in range(count)]
    tables = tables or dict.fromkeys(names, SignalTable())
    if len(tables) != count:
        hint = "a model has a row for each output, and in it an element for each input"
        raise ValueError(f"the model has {count} {key}, but [{key}] names {len(tables)}; {hint}")
    return [table.signal(name) for name, table in tables.items()]


def _local_loops(
    table: PlantTable, plant: Plant, problems: Problems, key: tuple[str, ...]
) -> list[LocalLoop]:
    loops, free = [], list(plant.valves)
    outputs = [signal.name for signal in plant.measurements]
    for name, block in table.blocks.items():
        if clash := next((x for x in plant.signals if x.startswith(f"{name}.")), None):
            problems.add((*key, "blocks", name), f"would share its tags with {clash}; rename it")
        if block.pv not in outputs:
            hint = closest(block.pv, outputs)
            problems.add((*key, "blocks", name, "pv"), f"names no output; {hint}")
        if block.out in table.inputs and table.inputs[block.out].bit:
            problems.add((*key, "blocks", name, "out"), "is a bit, and a block needs a valve")
        elif block.out in free:
            free.remove(block.out)
        else:
            hint = closest(block.out, free)
            problems.add((*key, "blocks", name, "out"), f"names no input that is free; {hint}")
        setpoint = f"{block.pv}_setpoint"
        loops.append(LocalLoop(name, block.pv, setpoint, block.out, block.kp, block.ki, block.kd))
    return loops
