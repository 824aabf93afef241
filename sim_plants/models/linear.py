"""Any linear plant, about an operating point."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sim_plants.models.plant import MICROS, Plant, Signal
from sim_plants.models.state_space import StateSpace

_GAIN = Signal("gain", "", 0.1, 10, 1, "Multiplies each input's distance from its rest")


class LinearPlant(Plant):
    """Adds a setpoint for each output, a disturbance for each input and output, and a gain.

    The dead time is exact: a step is cut wherever an earlier change of the inputs arrives.
    """

    def __init__(
        self, name: str, dynamics: StateSpace, inputs: Sequence[Signal], outputs: Sequence[Signal]
    ) -> None:
        self.name, self.measurements = name, tuple(outputs)
        self.valves = tuple(signal.name for signal in inputs)
        disturbances = map(_disturbance, (*inputs, *outputs))
        self.settings = (*inputs, *map(_setpoint, outputs), *disturbances, _GAIN)
        super().__init__()
        self._inputs, self._outputs = (
            [(each.name, _disturbance(each).name, each.initial) for each in signals]
            for signals in (inputs, outputs)
        )
        self._transition = lru_cache(256)(lambda micros: dynamics.transition(micros / MICROS))
        self._observe = np.hstack([dynamics.c, dynamics.d])
        self._state = np.zeros(self._observe.shape[1])
        """The states, then the inputs that have arrived."""
        self._now, self._dead_time = 0, round(dynamics.dead_time * MICROS)
        self._sent = [0.0] * len(inputs)
        self._under_way: deque[tuple[int, list[float]]] = deque()

    def advance(self, seconds: float) -> None:
        now, end = self.values, self._now + round(seconds * MICROS)
        moves = [now["gain"] * (now[name] + now[push] - rest) for name, push, rest in self._inputs]
        if moves != self._sent:
            self._under_way.append((self._now + self._dead_time, moves))
            self._sent = moves
        with np.errstate(all="ignore"):  # an unstable plant may run away
            while self._under_way and self._under_way[0][0] < end:
                arrival, moves = self._under_way.popleft()
                self._run_until(arrival)
                self._state[-len(moves) :] = moves
            self._run_until(end)
            responses = (self._observe @ self._state).tolist()
        for (name, push, rest), response in zip(self._outputs, responses, strict=True):
            now[name] = rest + response + now[push]

    def _run_until(self, micros: int) -> None:
        if micros > self._now:
            self._state = self._transition(micros - self._now) @ self._state
            self._now = micros


def _setpoint(output: Signal) -> Signal:
    return replace(output, name=f"{output.name}_setpoint", description="For a controller to read")


def _disturbance(signal: Signal) -> Signal:
    span = signal.high - signal.low
    name = f"{signal.name}_disturbance"
    return Signal(name, signal.unit, -span, span, 0, f"Added to {signal.name}")
