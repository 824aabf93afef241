"""What stands between a plant and its tags: transmitters and valves that are not perfect."""

import math
from dataclasses import dataclass
from random import Random


@dataclass(frozen=True)
class Sensor:
    """Both in the unit of the measurement."""

    noise: float = 0.0
    """The standard deviation of white, Gaussian noise."""
    resolution: float = 0.0

    def reading(self, value: float, random: Random) -> float:
        if self.noise:
            value += random.gauss(0, self.noise)
        if self.resolution and math.isfinite(counts := value / self.resolution):
            value = round(counts) * self.resolution
        return value


@dataclass(frozen=True)
class Valve:
    """In the valve's unit and seconds. A command passes stiction, the lag, then the rate limit."""

    lag: float = 0.0
    rate: float = math.inf
    stiction: float = 0.0
    """The stem stays until the command is further away than this."""
    friction: float = 0.0
    """It then slips to this far short of the command. Equal to `stiction`, that is backlash."""


class Stem:
    """A valve in motion."""

    def __init__(self, valve: Valve, position: float) -> None:
        self._valve = valve
        self.position = self._aim = position

    def move(self, command: float, seconds: float) -> float:
        """Follow the command for a while, and give the mean position over that time."""
        valve, start = self._valve, self.position
        if abs(pull := command - self._aim) > valve.stiction:
            self._aim = command - math.copysign(valve.friction, pull)
        gap = self._aim - start
        covered = -math.expm1(-seconds / valve.lag) if valve.lag else 1.0
        if abs(gap * covered) > valve.rate * seconds:
            self.position += math.copysign(valve.rate * seconds, gap)
            return (start + self.position) / 2
        self.position += gap * covered
        return self._aim - gap * covered * valve.lag / seconds
