"""A user's own linear plant, from a model expression or from matrices."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from controllers import parse_model
from gateway.config.problems import ConfigError, Problems, closest
from gateway.config.text import read_toml
from gateway.config.values import Duration, Number, Range, Table, Text
from sim_plants import PLANTS, Plant, Signal
from sim_plants.dcs.panel import Panel
from sim_plants.dcs.tags import MAX_BLOCKS, MAX_TAGS
from sim_plants.dcs.watchdog import heartbeat_of
from sim_plants.models.linear import InputPath, LinearPlant
from sim_plants.models.plant import LocalLoop
from sim_plants.models.state_space import MAX_STATES, StateSpace, realise

MAX_SIGNALS = 8
"""Inputs, and also outputs. With the tags that each brings, they fill a plant's registers."""
_LONGEST_DEAD_TIME = 86400
_NAME = re.compile("[A-Za-z][A-Za-z0-9_-]{0,39}")


def _check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("must be a letter and up to 39 more letters, digits, - or _")
    return name


def _one_line(text: str) -> str:
    return "".join(each for each in " ".join(text.split()) if each.isprintable())


Name = Annotated[str, AfterValidator(_check_name)]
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
    model: str | None = None
    a: Matrix | None = None
    b: Matrix | None = None
    c: Matrix | None = None
    d: Matrix | None = None
    dead_time: Duration | None = None
    inputs: dict[Name, InputTable] = Field(default_factory=dict, max_length=MAX_SIGNALS)
    outputs: dict[Name, SignalTable] = Field(default_factory=dict, max_length=MAX_SIGNALS)
    blocks: dict[Name, BlockTable] = Field(default_factory=dict, max_length=MAX_BLOCKS)


def tables_of(path: Path) -> dict[str, Any]:
    try:
        return read_toml(path)
    except ValueError as error:
        raise ConfigError(path, [str(error)]) from None


def load_plant(tables: dict[str, Any], path: Path, *key: str) -> Plant:
    """From the tables at `key` in the file at `path`. Raises ConfigError."""
    problems = Problems()
    with problems.at(*key):
        table = PlantTable.model_validate(tables)
        dynamics = None
        with problems.at(*key, *(["model"] if table.model else [])):
            dynamics = _dynamics(table)
        if dynamics:
            plant = _plant(table, dynamics, path)
            plant.local_loops = tuple(_local_loops(table, plant, problems, key))
    if problems.errors:
        raise ConfigError(path, problems.errors)
    return plant


def _dynamics(table: PlantTable) -> StateSpace:
    matrices = {name: getattr(table, name) for name in "abcd" if getattr(table, name)}
    if table.model is not None:
        if matrices or table.dead_time is not None:
            raise ValueError("stands in place of a, b, c, d and dead_time; remove those")
        dynamics = realise(parse_model(table.model))
    elif table.a and table.b and table.c:
        states, inputs, outputs = len(table.a), len(table.b[0]), len(table.c)
        if not 0 < inputs <= MAX_SIGNALS or outputs > MAX_SIGNALS:
            raise ValueError(f"b needs 1 to {MAX_SIGNALS} columns, and c as many rows at most")
        matrices.setdefault("d", [[0.0] * inputs] * outputs)
        shapes = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
        for name, (rows, columns) in zip("abcd", shapes, strict=True):
            if [len(row) for row in matrices[name]] != [columns] * rows:
                raise ValueError(f"{name} must have {rows} rows of {columns} numbers")
        a, b, c, d = (np.array(matrices[name], dtype=float) for name in "abcd")
        dynamics = StateSpace(a, b, c, d, table.dead_time or 0.0)
    else:
        raise ValueError('a plant needs a model such as "2/(10*s+1)", or the matrices a, b and c')
    if dynamics.dead_time > _LONGEST_DEAD_TIME:
        raise ValueError(f"the dead time must be at most {_LONGEST_DEAD_TIME} seconds")
    return dynamics


def _plant(table: PlantTable, dynamics: StateSpace, path: Path) -> Plant:
    name = table.name or (path.stem if _NAME.fullmatch(path.stem) else "plant")
    if name in PLANTS or name == Panel.name:
        raise ValueError(f'the name {name} is taken; write another, as in name = "my_{name}"')
    rows, columns = dynamics.d.shape
    inputs = _signals(table.inputs, columns, "inputs", "u")
    outputs = _signals(table.outputs, rows, "outputs", "y")
    paths = [InputPath(each.dead_time, each.rangeability) for each in table.inputs.values()]
    plant = LinearPlant(name, dynamics, inputs, outputs, paths)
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
        raise ValueError(f"the model has {count} {key}, but [{key}] names {len(tables)}")
    return [table.signal(name) for name, table in tables.items()]


def _local_loops(
    table: PlantTable, plant: Plant, problems: Problems, key: tuple[str, ...]
) -> list[LocalLoop]:
    loops, free = [], list(plant.valves)
    outputs = [signal.name for signal in plant.measurements]
    for name, block in table.blocks.items():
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
