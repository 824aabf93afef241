"""The plants of one simulator, their tags and their clock."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sim_plants.models import PLANTS
from sim_plants.models.plant import Plant, Signal

NAMESPACE = "urn:loopwright:sim"
_REGISTERS_PER_PLANT = 100
# Time passes in whole milliseconds, so a plant meets few step lengths and can cache each.
_STEPS_PER_SECOND = 1000


@dataclass(frozen=True, eq=False)
class Tag:
    plant: Plant
    signal: Signal
    writable: bool
    register: int
    """Zero-based: a holding register if writable, else an input register. A float32, ABCD."""

    @property
    def name(self) -> str:
        return f"{self.plant.name}.{self.signal.name}"

    @property
    def value(self) -> float:
        return self.plant.values[self.signal.name]

    @property
    def opcua_address(self) -> str:
        return f"nsu={NAMESPACE};s={self.name}"

    @property
    def modbus_address(self) -> str:
        return str((40001 if self.writable else 30001) + self.register)


class Site:
    """Servers call `catch_up` before they read or write, so a value is never a poll old."""

    def __init__(
        self, names: Sequence[str], speed: float = 1.0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        if unknown := [name for name in names if name not in PLANTS]:
            raise ValueError(f"no plant is called {unknown[0]!r}; there are: {', '.join(PLANTS)}")
        self.plants = [PLANTS[name]() for name in dict.fromkeys(names)]
        self.tags = [tag for plant in self.plants for tag in _tags(plant)]
        self._speed, self._clock = speed, clock
        self._started, self._steps = clock(), 0

    def catch_up(self) -> None:
        steps = int((self._clock() - self._started) * _STEPS_PER_SECOND)
        if steps > self._steps:
            for plant in self.plants:
                plant.advance((steps - self._steps) / _STEPS_PER_SECOND * self._speed)
            self._steps = steps


def _tags(plant: Plant) -> list[Tag]:
    first = list(PLANTS).index(plant.name) * _REGISTERS_PER_PLANT
    return [
        Tag(plant, signal, writable, first + 2 * number)
        for signals, writable in ((plant.measurements, False), (plant.settings, True))
        for number, signal in enumerate(signals)
    ]
