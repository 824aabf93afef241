"""The tag map. An address depends only on the plant and the tag, never on what else is served."""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from sim_plants.dcs.faults import TagFault
from sim_plants.dcs.unit import Unit
from sim_plants.models import FIRST_PLANTS, FURTHER_PLANTS
from sim_plants.models.plant import Signal

NAMESPACE = "urn:loopwright:sim"
UNIT_ID = 1
FULL_SCALE = 27648
"""The top of a range as a 16-bit integer. As on many analog cards, over-range fits above."""
NO_VALUE = -32768
COILS_PER_WORD = 16

# Zero-based registers of the float32 view. A plant has a hundred on each of three pages: for its
# signals, its fault switches and its blocks. The first pages have ten places, the others five.
_FIRST_PAGES, _PANEL, _FURTHER_PAGES, _INT16_VIEW = (0, 1000, 2000), 3000, (3500, 4000, 4500), 5000
_PER_PLANT, _PER_BLOCK, _PLACES = 100, 20, 10
MAX_BLOCKS = _PER_PLANT // _PER_BLOCK
MAX_TAGS = _PER_PLANT // 2
"""Of a plant, as each has a fault switch."""
_OPCUA_TYPES = {float: "Float", int: "Int16", bool: "Boolean"}
_FLOAT32 = struct.Struct("f")
_LARGEST_FLOAT32 = 3.4028234e38


def as_float32(value: float) -> float:
    if abs(value) > _LARGEST_FLOAT32:
        return math.copysign(math.inf, value)
    return float(_FLOAT32.unpack(_FLOAT32.pack(value))[0])


class Role(Enum):
    SIGNAL = auto()
    BLOCK = auto()
    CONTROL = auto()


@dataclass(frozen=True, eq=False)
class Tag:
    unit: Unit
    signal: Signal
    writable: bool
    register: int
    """Of the float32, zero-based: a holding register if writable, else an input register."""
    role: Role

    @cached_property
    def name(self) -> str:
        return f"{self.unit.name}.{self.signal.name}"

    @property
    def value(self) -> float:
        return self.unit.read(self.signal.name)

    @property
    def fault(self) -> TagFault:
        return self.unit.faults.get(self.signal.name, TagFault.NONE)

    @property
    def is_signal(self) -> bool:
        return self.role is Role.SIGNAL

    @property
    def is_control(self) -> bool:
        """Whether it runs the simulator, and is nothing that a real plant would have."""
        return self.role is Role.CONTROL

    @property
    def int16_register(self) -> int:
        return _INT16_VIEW + self.register // 2

    @property
    def coil(self) -> int | None:
        """Zero-based, for a bit that is an input of a plant. Each has a word of coils to itself."""
        is_a_bit = self.signal.kind is bool and self.signal.name in self.unit.plant.valves
        return COILS_PER_WORD * (self.register // 2) if is_a_bit else None

    @property
    def opcua_address(self) -> str:
        return f"nsu={NAMESPACE};s={self.name}"

    @property
    def opcua_type(self) -> str:
        return _OPCUA_TYPES[self.signal.kind]

    @property
    def modbus_address(self) -> str:
        return str((40001 if self.writable else 30001) + self.register)

    @property
    def int16_address(self) -> str:
        return str((40001 if self.writable else 30001) + self.int16_register)

    @property
    def coil_address(self) -> str | None:
        return None if self.coil is None else f"{self.coil + 1:05}"

    @property
    def raw_range(self) -> tuple[float, float]:
        """What the ends of its range are as 16-bit integers."""
        signal = self.signal
        return (0, FULL_SCALE) if signal.kind is float else (signal.low, signal.high)

    def to_int16(self) -> int:
        signal, value = self.signal, self.value
        if math.isnan(value):
            return NO_VALUE
        if signal.kind is float:
            value = (value - signal.low) / (signal.high - signal.low) * FULL_SCALE
        return round(min(max(value, NO_VALUE + 1), -NO_VALUE - 1))

    def from_int16(self, raw: float) -> float:
        signal, share = self.signal, raw / FULL_SCALE
        if signal.kind is not float:
            return raw + 0.0  # a register has no minus zero
        return signal.low * (1 - share) + signal.high * share

    def from_float32(self, value: float) -> float:
        """An end of the range, such as 0.2, may lie just outside it once it is rounded."""
        nearest = float(min(max(value, self.signal.low), self.signal.high))
        return nearest if as_float32(nearest) == value else value


def plant_tags(units: Sequence[Unit]) -> Iterator[Tag]:
    """Bundled plants have their places from the first on, and others from the last back."""
    places = {plant.name: (_FIRST_PAGES, at) for at, plant in enumerate(FIRST_PLANTS)}
    places |= {plant.name: (_FURTHER_PAGES, at) for at, plant in enumerate(FURTHER_PLANTS)}
    own = [unit.name for unit in units if not unit.is_bundled]
    if len(own) > (free := _PLACES - len(FIRST_PLANTS)):
        raise ValueError(f"one simulator has room for {free} plants of your own")
    places |= {name: (_FIRST_PAGES, _PLACES - 1 - number) for number, name in enumerate(own)}
    for unit in units:
        pages, place = places[unit.name]
        signals, faults, blocks = (page + place * _PER_PLANT for page in pages)
        yield from _tags(unit, unit.measurements, unit.settings, signals, Role.SIGNAL)
        for number, block in enumerate(unit.blocks):
            start = blocks + number * _PER_BLOCK
            yield from _tags(unit, block.measurements, block.settings, start, Role.BLOCK)
        yield from _tags(unit, (), unit.fault_switches, faults, Role.CONTROL)


def panel_tags(panel: Unit) -> Iterator[Tag]:
    return _tags(panel, panel.measurements, panel.settings, _PANEL, Role.CONTROL)


def _tags(
    unit: Unit, measurements: Sequence[Signal], settings: Sequence[Signal], first: int, role: Role
) -> Iterator[Tag]:
    for signals, writable in ((measurements, False), (settings, True)):
        for number, signal in enumerate(signals):
            yield Tag(unit, signal, writable, first + 2 * number, role)
