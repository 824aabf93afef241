"""Linear dynamics as a sum of parts, each behind dead times of its own."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from controllers import ProcessMatrix
from sim_plants.models.plant import MICROS
from sim_plants.models.state_space import StateSpace, realise

_CACHED_STEPS = 256


@dataclass(frozen=True)
class Part:
    """What some inputs of a plant add to some of its outputs, each given by its place."""

    dynamics: StateSpace
    inputs: Sequence[int]
    outputs: Sequence[int]
    dead_times: Sequence[float]
    """Seconds, for each of `inputs`."""

    @classmethod
    def whole(cls, dynamics: StateSpace) -> "Part":
        """From all inputs to all outputs."""
        outputs, inputs = dynamics.d.shape
        return cls(dynamics, range(inputs), range(outputs), [dynamics.dead_time] * inputs)

    def delayed(self, seconds: Sequence[float]) -> "Part":
        """With these added to the dead times, one for each input of the plant."""
        pairs = zip(self.inputs, self.dead_times, strict=True)
        return replace(self, dead_times=[own + seconds[at] for at, own in pairs])


def parts_of(matrix: ProcessMatrix) -> list[Part]:
    """One for each element that has an effect. Raises ValueError, which names the element."""
    parts = []
    for row, column, model in matrix.elements():
        try:
            parts.append(Part(realise(model), [column], [row], [model.dead_time]))
        except ValueError as error:
            raise ValueError(f"{place_in(matrix, row, column)}{error}") from None
    return parts


def place_in(matrix: ProcessMatrix, row: int, column: int) -> str:
    """How a message about one element starts."""
    return "" if matrix.shape == (1, 1) else f"row {row + 1}, column {column + 1}: "


class RunningPart:
    """The dead times are exact: a step is cut wherever an earlier change of an input arrives."""

    def __init__(self, part: Part) -> None:
        dynamics, self.outputs = part.dynamics, part.outputs
        self._transition = lru_cache(_CACHED_STEPS)(lambda us: dynamics.transition(us / MICROS))
        self._observe = np.hstack([dynamics.c, dynamics.d])
        self._state = np.zeros(self._observe.shape[1])
        """The states, then the inputs that have arrived."""
        self._now = 0
        self._inputs = [
            (at, round(dead_time * MICROS))
            for at, dead_time in zip(part.inputs, part.dead_times, strict=True)
        ]
        self._sent = [0.0] * len(self._inputs)
        self._under_way: list[tuple[int, int, float]] = []
        """A heap of moves: when each arrives, at which input, and its value."""

    def advance(self, moves: Sequence[float], micros: int) -> list[float]:
        """Hold the plant's inputs at `moves` from their rest, and give the share of each output."""
        end = self._now + micros
        for own, (at, dead_time) in enumerate(self._inputs):
            if moves[at] != self._sent[own]:
                heapq.heappush(self._under_way, (self._now + dead_time, own, moves[at]))
                self._sent[own] = moves[at]
        while self._under_way and self._under_way[0][0] < end:
            arrival, own, move = heapq.heappop(self._under_way)
            self._run_until(arrival)
            self._state[own - len(self._sent)] = move
        self._run_until(end)
        shares: list[float] = (self._observe @ self._state).tolist()
        return shares

    def _run_until(self, micros: int) -> None:
        if micros > self._now:
            self._state = self._transition(micros - self._now) @ self._state
            self._now = micros
