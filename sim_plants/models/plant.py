"""What every simulated plant offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    low: float
    high: float
    initial: float
    description: str


class Plant(ABC):
    """A process at rest at its operating point, until a setting changes and time advances."""

    name: ClassVar[str]
    measurements: ClassVar[tuple[Signal, ...]]
    """What only the plant can change."""
    settings: ClassVar[tuple[Signal, ...]]
    """What clients write: valves, disturbances, and setpoints kept for a controller to read."""

    def __init__(self) -> None:
        self.values = {signal.name: signal.initial for signal in self.measurements + self.settings}

    def write(self, name: str, value: float) -> None:
        self.check(name, value)
        self.values[name] = value

    def check(self, name: str, value: float) -> None:
        """Raise ValueError unless `name` is a setting and `value` lies in its range."""
        signal = next((signal for signal in self.settings if signal.name == name), None)
        if signal is None:
            raise ValueError(f"{self.name} has no setting {name!r}")
        if not signal.low <= value <= signal.high:
            raise ValueError(f"{name} takes {signal.low:g} to {signal.high:g}, not {value:g}")

    @abstractmethod
    def advance(self, seconds: float) -> None:
        """Let time pass with the settings held."""
