"""A plant as a DCS sees it: through its instruments, and perhaps under its control blocks."""

import math
from collections.abc import Mapping
from dataclasses import replace
from random import Random

from sim_plants.dcs.block import ControlBlock, Shedding
from sim_plants.dcs.faults import HeldError, TagFault, UnreachableError, legend
from sim_plants.dcs.watchdog import Watchdog
from sim_plants.instruments import Sensor, Stem, Valve
from sim_plants.models import is_bundled
from sim_plants.models.plant import MICROS, Plant, Signal

FAULT = ".fault"


class Unit:
    """`values` holds the readings and the commands; `plant.values` holds the truth.

    With `shedding`, each local loop of the plant gets a control block.
    """

    def __init__(
        self,
        plant: Plant,
        instruments: Mapping[str, Sensor | Valve] | None = None,
        shedding: Shedding | None = None,
        seed: int = 0,
    ) -> None:
        self.name, self.plant, self.instruments = plant.name, plant, dict(instruments or {})
        self.is_bundled = is_bundled(plant)
        self.values = dict(plant.values)
        self._positions = {name: _position(plant.signals[name]) for name in plant.valves}
        self.measurements = (*plant.measurements, *self._positions.values())
        self._watchdogs = [Watchdog(*each, self.values) for each in plant.watchdogs.items()]
        self.settings = (*plant.settings, *(each.heartbeat for each in self._watchdogs))
        self.fault_switches = tuple(map(_fault_switch, self.measurements + self.settings))
        self.values |= {each.name: 0.0 for each in self.fault_switches}
        self.blocks = [
            ControlBlock(loop, shedding, plant.signals, self.values)
            for loop in plant.local_loops
            if shedding
        ]
        block_settings = (each for block in self.blocks for each in block.settings)
        self.writable = {
            each.name: each for each in (*self.settings, *self.fault_switches, *block_settings)
        }
        self.faults: dict[str, TagFault] = {}
        self._frozen: dict[str, float] = {}
        # A stream of its own for each sensor, so that one's noise does not depend on the others.
        self._sensors = [
            (name, each, Random(f"{seed} {self.name}.{name}"))
            for name, each in self.instruments.items()
            if isinstance(each, Sensor)
        ]
        self._stems = {
            name: Stem(each, self.values[name])
            for name, each in self.instruments.items()
            if isinstance(each, Valve)
        }
        moves_itself = self.blocks or self._stems or self._watchdogs
        self.longest_step = plant.longest_step if moves_itself else math.inf
        self._measure()

    def read(self, name: str) -> float:
        """What the tag shows, also if its status is bad."""
        return self._frozen.get(name, self.values[name])

    def read_good(self, name: str) -> float:
        """NaN unless the status is good."""
        return math.nan if self.faults.get(name, 0) >= TagFault.BAD else self.read(name)

    def check(self, name: str, value: float) -> None:
        """Raise ValueError unless a client may write this now."""
        if name not in self.writable:
            raise HeldError(f"{self.name}.{name} is read-only")
        if self.faults.get(name, 0) >= TagFault.BAD:
            raise UnreachableError(f"{self.name}.{name} is {self.faults[name].name.lower()}")
        for block in self.blocks:
            if block.holds(name):
                raise HeldError(f"{self.name}.{block.loop.name} moves {name} in its present mode")
        self.writable[name].check(value)

    def write(self, name: str, value: float) -> None:
        """Unchecked. The plant feels it as soon as time passes."""
        if self.faults.get(name) is not TagFault.STUCK:
            self.values[name] = value
        if name.endswith(FAULT):
            self._set_fault(name.removesuffix(FAULT), TagFault(int(value)))

    def advance(self, micros: int) -> None:
        longest = round(min(self.longest_step * MICROS, micros))
        for start in range(0, micros, longest):
            self._step(min(longest, micros - start) / MICROS)

    def _step(self, seconds: float) -> None:
        values, truth = self.values, self.plant.values
        for block in self.blocks:
            block.execute(self.read_good(block.loop.pv), seconds)
        for watchdog in self._watchdogs:
            watchdog.execute(seconds)
        for signal in self.plant.settings:
            truth[signal.name] = values[signal.name]
        for name, stem in self._stems.items():
            truth[name] = stem.move(values[name], seconds)
        self.plant.advance(seconds)
        self._measure()

    def _measure(self) -> None:
        values, truth = self.values, self.plant.values
        for signal in self.plant.measurements:
            values[signal.name] = truth[signal.name]
        for name, position in self._positions.items():
            stem = self._stems.get(name)
            values[position.name] = stem.position if stem else values[name]
        for name, sensor, random in self._sensors:
            values[name] = sensor.reading(truth[name], random)

    def _set_fault(self, name: str, fault: TagFault) -> None:
        if fault is self.faults.get(name, TagFault.NONE):
            return
        if fault is TagFault.NONE:
            del self.faults[name], self._frozen[name]
        else:
            self.faults[name] = fault
            self._frozen[name] = math.nan if fault is TagFault.NAN else self.values[name]


def _position(valve: Signal) -> Signal:
    return replace(
        valve, name=f"{valve.name}_position", description=f"Where {valve.name} really is"
    )


def _fault_switch(signal: Signal) -> Signal:
    return Signal(signal.name + FAULT, "", 0, max(TagFault), 0, legend(TagFault), int)
