"""Any linear plant about an operating point, perhaps behind valves that are not linear."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sim_plants.models.parts import Part, RunningPart
from sim_plants.models.plant import MICROS, Plant, Signal
from sim_plants.models.state_space import StateSpace

_GAIN = Signal("gain", "", 0.1, 10, 1, "Multiplies each input's distance from its rest")


class LinearPlant(Plant):
    """Adds a setpoint for each output, a disturbance for each input and output, and a gain.

    An input with a `rangeability` R is an equal-percentage valve, which at a share x of its travel
    passes (R^x - 1)/(R - 1).
    """

    def __init__(
        self,
        name: str,
        dynamics: StateSpace | Sequence[Part],
        inputs: Sequence[Signal],
        outputs: Sequence[Signal],
        rangeability: Mapping[str, float] | None = None,
    ) -> None:
        self.name, self.measurements = name, tuple(outputs)
        self.valves = tuple(signal.name for signal in inputs)
        disturbances = map(_disturbance, (*inputs, *outputs))
        self.settings = (*inputs, *map(_setpoint, outputs), *disturbances, _GAIN)
        super().__init__()
        self._rangeability = rangeability or {}
        self._inputs = [(x, _disturbance(x).name, self._flow(x)) for x in inputs]
        self._outputs = [(each.name, _disturbance(each).name, each.initial) for each in outputs]
        parts = [Part.whole(dynamics)] if isinstance(dynamics, StateSpace) else dynamics
        self._parts = [RunningPart(part) for part in parts]

    def advance(self, seconds: float) -> None:
        now, micros = self.values, round(seconds * MICROS)
        moves = [now["gain"] * (self._flow(x) + now[push] - rest) for x, push, rest in self._inputs]
        responses = [0.0] * len(self._outputs)
        with np.errstate(all="ignore"):  # an unstable plant may run away
            for part in self._parts:
                for at, share in zip(part.outputs, part.advance(moves, micros), strict=True):
                    responses[at] += share
        for (name, push, rest), response in zip(self._outputs, responses, strict=True):
            now[name] = rest + response + now[push]

    def _flow(self, valve: Signal) -> float:
        """In the valve's unit and range."""
        position, rangeability = self.values[valve.name], self._rangeability.get(valve.name)
        if rangeability is None:
            return position
        span = valve.high - valve.low
        opening = float(rangeability ** ((position - valve.low) / span))
        return valve.low + span * (opening - 1) / (rangeability - 1)


def _setpoint(output: Signal) -> Signal:
    return replace(output, name=f"{output.name}_setpoint", description="For a controller to read")


def _disturbance(signal: Signal) -> Signal:
    span = signal.high - signal.low
    name = f"{signal.name}_disturbance"
    return Signal(name, signal.unit, -span, span, 0, f"Added to {signal.name}")
