"""The `[loops]` and `[decouplers]` tables."""

from functools import lru_cache
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
)

from controllers import (
    Action,
    Decoupling,
    Mode,
    parse_model,
    state_feedback_decoupling,
    static_decoupling,
)
from controllers.runtime import TARGET_MODES
from gateway.config.controller_tables import ControllerTable
from gateway.config.device_tables import InlineTag, TagName, TagRef, naming, shape_of
from gateway.config.values import Duration, Number, Positive, Range, Table, Text, one_of

MAX_SCHEDULE_POINTS = 64
MAX_DECOUPLER_SIZE = 256

_DECOUPLER_KINDS = "static", "state-feedback", "inverted"
_A_TAG = "a tag's name, or a tag written in place"
_A_MATRIX = "a matrix, such as [[1, 0], [0, 1]]"
Matrix = list[list[Number]]
TargetMode = Annotated[Mode, one_of({mode.value: mode for mode in TARGET_MODES})]


def _kind_of_setpoint(value: Any) -> str:
    if isinstance(value, dict) and value.keys() & {"ratio", "of"}:
        return "<ratio>"
    return shape_of(value) if isinstance(value, str | dict) else "<number>"


def _hold_is_none(value: object) -> object:
    if isinstance(value, str) and value.strip().lower() != "hold":
        raise ValueError('must be "hold" or an output value')
    return None if isinstance(value, str) else value


@lru_cache(maxsize=256)  # many loops have the same
def _parses(model: str) -> str:
    parse_model(model)
    return model


class RatioTable(Table):
    ratio: Number = Field(description="the PV for each unit of the other tag")
    of: TagRef = Field(description=_A_TAG)


Model = Annotated[str, AfterValidator(_parses)]
Setpoint = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[RatioTable, Tag("<ratio>")]
    | TagName
    | InlineTag,
    Discriminator(_kind_of_setpoint),
]
Destination = Annotated[
    Annotated[str, naming("tag", "loop", "junction"), Tag("<text>")] | InlineTag,
    Discriminator(shape_of),
]


class HandshakeTable(Table):
    granted: TagRef | None = None
    ready: TagRef | None = None
    heartbeat: TagRef | None = None
    at_high: TagRef | None = None
    at_low: TagRef | None = None


class CurveTable(Table):
    at: list[Number] = Field(
        min_length=2, max_length=MAX_SCHEDULE_POINTS, description="rising values of the output"
    )
    out: list[Number] = Field(
        max_length=MAX_SCHEDULE_POINTS, description="what the valve gets for each of them"
    )


class PulseTable(Table):
    cycle: Duration = Field(gt=0, le=86400, description='from one pulse to the next, such as "10s"')
    shortest: Duration = 0.0


class OutputTable(Table):
    """The keys of a loop's output, which those of decouplers, selectors and splitters have too."""

    out: Destination | None = None
    out_limits: Range | None = None
    out_rate: Positive | None = None
    on_fault: Annotated[Number | None, BeforeValidator(_hold_is_none)] = None
    readback: TagRef | None = None
    readback_tolerance: Positive | None = None
    readback_delay: Duration | None = None
    handshake: HandshakeTable | None = None
    curve: CurveTable | None = None
    pulse: PulseTable | None = None


class FeedforwardTable(Table):
    tag: TagRef = Field(description=_A_TAG)
    gain: Number = Field(description="units of output for each unit of the tag")
    lead: Duration = 0.0
    lag: Duration = 0.0
    dead_time: Duration = 0.0


class ScheduleTable(Table):
    tag: TagRef = Field(description=_A_TAG)
    at: list[Number] = Field(
        min_length=2, max_length=MAX_SCHEDULE_POINTS, description="rising values of the tag"
    )
    kp: list[Number] | None = None
    ki: list[Number] | None = None
    kd: list[Number] | None = None
    gain: list[Positive] | None = None
    model: list[Model] | None = Field(default=None, max_length=MAX_SCHEDULE_POINTS)


class LoopTable(OutputTable):
    period: Duration = Field(ge=0.001, le=3600, description='the sample period, such as "100ms"')
    pv: TagRef = Field(description=_A_TAG)
    action: Annotated[Action, one_of(Action)] = Field(
        description='"reverse" if the output should rise when the PV is too low, else "direct"'
    )
    controller: ControllerTable = Field(description='such as { kind = "pid", kp = 1, ki = 0.1 }')
    mode: TargetMode = Mode.OFF
    resume: Annotated[str, one_of({"auto": "auto", "operator": "operator"})] = "auto"
    setpoint: Setpoint | None = None
    setpoint_limits: Range | None = None
    setpoint_rate: Positive | None = None
    feedforward: FeedforwardTable | None = None
    schedule: ScheduleTable | None = None
    bias: Number | None = None
    balance_time: Duration | None = None
    model: Model | None = None
    pv_filter: Duration = 0.0
    gap: Number = Field(default=0.0, ge=0)
    predictor: Annotated[str, one_of({"smith": "smith"})] | None = None


class _Decoupler(Table):
    kind: Annotated[str, one_of({kind: kind for kind in _DECOUPLER_KINDS})] = Field(
        description='"static", "state-feedback" or "inverted"'
    )
    loops: list[Annotated[str, naming("loop")]] = Field(
        min_length=1,
        max_length=MAX_DECOUPLER_SIZE,
        description="the names of its loops, one for each measurement",
    )
    outputs: list[OutputTable] = Field(
        max_length=MAX_DECOUPLER_SIZE, description='one table for each valve: { out = "FV-1" }'
    )


class StaticTable(_Decoupler):
    gain: Matrix = Field(description=f"{_A_MATRIX}, a row for each loop, a column for each output")

    def matrices(self) -> Decoupling:
        return static_decoupling(self.gain)


class StateFeedbackTable(_Decoupler):
    states: list[TagRef] = Field(
        max_length=MAX_DECOUPLER_SIZE, description="the tags that measure the states, in order"
    )
    a: Matrix = Field(description=_A_MATRIX)
    b: Matrix = Field(description=_A_MATRIX)
    c: Matrix = Field(description=_A_MATRIX)

    def matrices(self) -> Decoupling:
        if len(self.states) != len(self.a):
            raise ValueError(f"a has {len(self.a)} rows, so states needs as many tags")
        return state_feedback_decoupling(self.a, self.b, self.c)


class InvertedTable(_Decoupler):
    process: Text = Field(description="the name of a [processes] table")
    input_delays: list[Duration] | None = Field(default=None, max_length=MAX_DECOUPLER_SIZE)
    lag: Annotated[Duration, Field(gt=0)] | None = None


DecouplerTable = StaticTable | StateFeedbackTable | InvertedTable


def decoupler_table_for(table: object) -> type[DecouplerTable]:
    keys = table if isinstance(table, dict) else {}
    kind = str(keys.get("kind")).strip().lower()
    if kind == "inverted" or (kind not in _DECOUPLER_KINDS and "process" in keys):
        return InvertedTable
    is_static = kind == "static" or (kind != "state-feedback" and "gain" in keys)
    return StaticTable if is_static else StateFeedbackTable
