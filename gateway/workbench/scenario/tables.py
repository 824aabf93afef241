"""The tables of a scenario file, each checked by itself."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from controllers import Mode
from controllers.runtime import LARGEST_VALUE, TARGET_MODES
from gateway.config.junction_tables import JUNCTION_TABLES
from gateway.config.values import Duration, Number, Positive, Range, Table, one_of
from gateway.links.modbus.address import ByteOrder
from gateway.workbench.simulator.plant_file import Description
from sim_plants.dcs import BlockMode, LinkFault, TagFault
from sim_plants.dcs.panel import PROTOCOLS

MAX_ENTRIES = 1000
CHANGED_SECTIONS = "loops", "processes", "decouplers", *JUNCTION_TABLES
LIMITS = "settling_time", "overshoot", "iae", "max_error", "travel", "band", "mode"
NEED_A_TARGET = LIMITS[:4]

Count = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]
Size = Annotated[Number, Field(ge=0)]
Span = Annotated[Duration, Field(ge=0.001)]
_FAULTS = {each.name.lower(): each for each in (*TagFault, *LinkFault) if each}


class SensorTable(Table):
    noise: Size = 0.0
    resolution: Size = 0.0


class ValveTable(Table):
    lag: Duration = 0.0
    rate: Positive = math.inf
    stiction: Size = 0.0
    friction: Size = 0.0

    @model_validator(mode="after")
    def _slips_forward(self) -> Self:
        if self.friction > self.stiction:
            raise ValueError("friction must not be above stiction")
        return self


class SheddingTable(Table):
    watchdog: Span = 3.0
    shed_to: Annotated[BlockMode, one_of({"auto": BlockMode.AUTO, "manual": BlockMode.MANUAL})] = (
        BlockMode.AUTO
    )
    auto_return: Flag = False


class QuirksTable(Table):
    strict_writes: Flag = True
    max_nodes: Annotated[Count, Field(le=10_000)] = 0
    max_sessions: Count = 0
    max_connections: Count = 0
    byte_order: Annotated[ByteOrder, one_of(ByteOrder)] = ByteOrder.ABCD
    max_registers: Annotated[Count, Field(ge=2)] = 0
    function_16_only: Flag = False
    pause: Duration = 0.0
    revert_after: Span = math.inf


class _Event(Table):
    at: Duration = Field(description='the time from the start, such as "10s"')


class SetEvent(_Event):
    set: dict[str, Number] = Field(min_length=1, description="such as { load = 70 }")
    over: Duration = 0.0


class LoopEvent(_Event):
    loop: str = Field(description="the name of a loop of the gateway")
    mode: Annotated[Mode, one_of({mode.value: mode for mode in TARGET_MODES})] | None = None
    setpoint: Number | None = None
    output: Number | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.mode is None and self.setpoint is None and self.output is None:
            raise ValueError("needs a mode, a setpoint or an output")
        return self


class FaultEvent(_Event):
    fault: Annotated[Any, one_of(_FAULTS)] = Field(description=f"one of {', '.join(_FAULTS)}")
    tag: str | None = None
    link: Annotated[str, one_of({name: name for name in PROTOCOLS})] | None = None
    delay: Annotated[Duration, Field(le=27)] | None = None
    lasting: Span = Field(default=math.inf, alias="for")

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        name = self.fault.name.lower()
        if isinstance(self.fault, TagFault) and (self.tag is None or self.link):
            raise ValueError(f"{name} is a fault of a tag: give tag, and no link")
        if isinstance(self.fault, LinkFault) and self.tag is not None:
            raise ValueError(f"{name} is a fault of the link; remove tag")
        if self.delay is not None and self.fault is not LinkFault.SLOW:
            raise ValueError("delay applies only to a slow link; remove it")
        return self


Event = SetEvent | LoopEvent | FaultEvent


def event_table_for(table: dict[str, Any]) -> type[Event]:
    if table.keys() & {"fault", "for", "tag", "link"}:
        return FaultEvent
    return LoopEvent if table.keys() & {"loop", "mode", "setpoint", "output"} else SetEvent


def _number_or_name(value: Any) -> object:
    is_a_number = type(value) in (int, float) and abs(value) < LARGEST_VALUE
    if not is_a_number and not isinstance(value, str):
        raise ValueError("must be a number or the name of a tag")
    return value


class Expectation(Table):
    tag: str = Field(description="the name of a tag of the plant")
    target: Annotated[float | str, BeforeValidator(_number_or_name)] | None = None
    start: Duration = Field(default=0.0, alias="from")
    until: Duration = math.inf
    settling_time: Duration | None = None
    tolerance: Positive | None = None
    overshoot: Size | None = None
    iae: Size | None = None
    max_error: Size | None = None
    travel: Size | None = None
    band: Range | None = None
    mode: Annotated[Mode, one_of(Mode)] | None = None

    @property
    def limits(self) -> dict[str, Any]:
        return {key: limit for key in LIMITS if (limit := getattr(self, key)) is not None}

    @model_validator(mode="after")
    def _expects_something(self) -> Self:
        if not self.limits:
            raise ValueError(f"expects nothing; give one of {', '.join(LIMITS)}")
        if self.tolerance is not None and self.settling_time is None:
            raise ValueError("tolerance is the band of settling_time; for a limit, use max_error")
        return self


def _name_or_table(value: object) -> object:
    if not isinstance(value, str | dict):
        raise ValueError("must be a plant's name, a file's name or a table")
    return value


def _switch_or_table(value: object) -> object:
    return ({} if value else None) if isinstance(value, bool) else value


def _table_or_false(value: object) -> object:
    if value is not False and not isinstance(value, dict):
        raise ValueError("must be a table, or false to remove the one of that name")
    return value


Changes = dict[str, Annotated[Any, BeforeValidator(_table_or_false)]]
"""To the named tables of one section of a configuration."""


class ScenarioTable(Table):
    """Instruments, events and expectations are checked one by one, against the plant."""

    description: Description = ""
    plant: Annotated[Any, BeforeValidator(_name_or_table)] = Field(
        description='such as "heater" or "tank.toml"'
    )
    gateway: str | None = Field(default=None, min_length=1)
    loops: Changes = Field(default_factory=dict)
    processes: Changes = Field(default_factory=dict)
    decouplers: Changes = Field(default_factory=dict)
    selectors: Changes = Field(default_factory=dict)
    splitters: Changes = Field(default_factory=dict)
    duration: Span | None = None
    period: Span | None = None
    seed: int = Field(default=0, strict=True)
    record: Annotated[str, one_of({"truth": "truth", "readings": "readings"})] = "truth"
    initial: dict[str, Number] = Field(default_factory=dict)
    instruments: dict[str, Any] = Field(default_factory=dict, max_length=MAX_ENTRIES)
    handshake: Annotated[SheddingTable | None, BeforeValidator(_switch_or_table)] = None
    quirks: QuirksTable = QuirksTable()
    events: list[dict[str, Any]] = Field(default_factory=list, max_length=MAX_ENTRIES)
    expect: list[dict[str, Any]] = Field(default_factory=list, max_length=MAX_ENTRIES)
