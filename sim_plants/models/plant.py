"""What every simulated plant offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

MICROS = 1_000_000
"""Plant time is counted in whole microseconds, so that it adds up exactly."""


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    low: float
    high: float
    initial: float
    description: str
    kind: type = float
    """Or int, or bool. The value is a float all the same."""

    def check(self, value: float) -> None:
        if not self.low <= value <= self.high:
            raise ValueError(f"{self.name} takes {self.low:g} to {self.high:g}, not {value:g}")
        if self.kind is not float and value != int(value):
            raise ValueError(f"{self.name} takes whole numbers, not {value:g}")


@dataclass(frozen=True)
class LocalLoop:
    """The PID that a DCS would have on one valve. Gains below zero make it direct acting."""

    name: str
    pv: str
    setpoint: str
    valve: str
    kp: float
    ki: float
    kd: float = 0.0
    is_inner: bool = False
    """A remote controller sends it a setpoint, where others are sent an output."""


class Plant(ABC):
    """A process at rest at its operating point, until a setting changes and time advances."""

    name: str
    measurements: tuple[Signal, ...]
    """What only the plant can change."""
    settings: tuple[Signal, ...]
    """What clients write: valves, disturbances, and setpoints kept for a controller to read."""
    valves: tuple[str, ...] = ()
    """The settings that a controller moves."""
    local_loops: tuple[LocalLoop, ...] = ()
    watchdogs: Mapping[str, float] = MappingProxyType({})
    """For some bits, the seconds without a heartbeat after which a PLC would switch them off."""
    longest_step = 0.1
    """Seconds for which a moving valve or a local PID may be taken as constant."""

    def __init__(self) -> None:
        self.signals = {signal.name: signal for signal in self.measurements + self.settings}
        self.values = {name: float(signal.initial) for name, signal in self.signals.items()}

    def setpoint_of(self, measurement: str) -> str | None:
        """Such as level_setpoint for level, or outlet_setpoint for outlet_temperature."""
        stems = measurement, measurement.removesuffix("_temperature")
        return next((x for stem in stems if (x := f"{stem}_setpoint") in self.signals), None)

    def start_with(self, settings: Mapping[str, float]) -> None:
        """Take these settings before any time has passed."""
        for name, value in settings.items():
            self.write(name, value)

    def write(self, name: str, value: float) -> None:
        self.check(name, value)
        self.values[name] = value

    def check(self, name: str, value: float) -> None:
        """Raise ValueError unless `name` is a setting and `value` lies in its range."""
        if self.signals.get(name) not in self.settings:
            raise ValueError(f"{self.name} has no setting {name!r}")
        self.signals[name].check(value)

    @abstractmethod
    def advance(self, seconds: float) -> None:
        """Let time pass with the settings held."""
