"""Any linear plant about an operating point, perhaps behind valves that are not linear."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sim_plants.models.plant import MICROS, Plant, Signal
from sim_plants.models.state_space import StateSpace

_GAIN = Signal("gain", "", 0.1, 10, 1, "Multiplies each input's distance from its rest")


@dataclass(frozen=True)
class InputPath:
    """What lies between one input and the dynamics."""

    dead_time: float = 0.0
    """On top of that of the dynamics."""
    rangeability: float | None = None
    """R of an equal-percentage valve, which at a share x of its travel passes (R^x - 1)/(R - 1)."""

    def flow(self, signal: Signal, position: float) -> float:
        """In the input's unit and range."""
        if self.rangeability is None:
            return position
        span = signal.high - signal.low
        opening = float(self.rangeability ** ((position - signal.low) / span))
        return signal.low + span * (opening - 1) / (self.rangeability - 1)


class LinearPlant(Plant):
    """Adds a setpoint for each output, a disturbance for each input and output, and a gain.

    The dead time is exact: a step is cut wherever an earlier change of an input arrives.
    """

    def __init__(
        self,
        name: str,
        dynamics: StateSpace,
        inputs: Sequence[Signal],
        outputs: Sequence[Signal],
        paths: Sequence[InputPath] = (),
    ) -> None:
        self.name, self.measurements = name, tuple(outputs)
        self.valves = tuple(signal.name for signal in inputs)
        disturbances = map(_disturbance, (*inputs, *outputs))
        self.settings = (*inputs, *map(_setpoint, outputs), *disturbances, _GAIN)
        super().__init__()
        paths = paths or [InputPath()] * len(inputs)
        self._inputs = [
            (each, path, _disturbance(each).name, path.flow(each, each.initial))
            for each, path in zip(inputs, paths, strict=True)
        ]
        self._outputs = [(each.name, _disturbance(each).name, each.initial) for each in outputs]
        self._transition = lru_cache(256)(lambda micros: dynamics.transition(micros / MICROS))
        self._observe = np.hstack([dynamics.c, dynamics.d])
        self._state = np.zeros(self._observe.shape[1])
        """The states, then the inputs that have arrived."""
        self._now = 0
        self._dead_times = [round((dynamics.dead_time + x.dead_time) * MICROS) for x in paths]
        self._sent = [0.0] * len(inputs)
        self._under_way: list[tuple[int, int, float]] = []
        """A heap of moves: when each arrives, at which input, and its value."""

    def advance(self, seconds: float) -> None:
        now, end = self.values, self._now + round(seconds * MICROS)
        for at, (signal, path, push, rest) in enumerate(self._inputs):
            move = now["gain"] * (path.flow(signal, now[signal.name]) + now[push] - rest)
            if move != self._sent[at]:
                heapq.heappush(self._under_way, (self._now + self._dead_times[at], at, move))
                self._sent[at] = move
        with np.errstate(all="ignore"):  # an unstable plant may run away
            while self._under_way and self._under_way[0][0] < end:
                arrival, at, move = heapq.heappop(self._under_way)
                self._run_until(arrival)
                self._state[at - len(self._sent)] = move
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
