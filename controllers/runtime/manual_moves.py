"""Follows each move of an operator until it is made, or dropped with a cause."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controllers.blocks.core.block import Rack
from controllers.blocks.core.state import Stateful
from controllers.blocks.core.status import Reason
from controllers.blocks.output.echo import EchoWatch
from controllers.runtime.graph import Graph


class DroppedMove(NamedTuple):
    output: float
    cause: Reason | str


class ManualMoves(Stateful):
    state = ("pending",)

    def __init__(self, graph: Graph, rack: Rack, echo: EchoWatch) -> None:
        self.pending: dict[str, float] = {}
        self.dropped: dict[str, DroppedMove] = {}
        self._graph, self._wires, self._echo = graph, rack.wires, echo

    def begin(self, name: str, output: float) -> None:
        self.pending[name] = self._wires.manual[self._graph.index[name]] = output

    def drop(self, name: str, cause: Reason | str) -> None:
        if name in self.pending:
            self._wires.manual[self._graph.index[name]] = math.nan
            self.dropped[name] = DroppedMove(self.pending.pop(name), cause)

    def rows(self) -> list[int]:
        """Those that a pending move concerns."""
        index = self._graph.index
        return [row for name in self.pending for row in (index[name], *self._downstream(name))]

    def end_those_made(self) -> None:
        """After the last writes are reviewed."""
        for name, output in [*self.pending.items()]:
            row, further = self._graph.index[name], self._downstream(name)
            is_written = self._wires.held[row] == output and all(map(self._has_arrived, further))
            if is_written and not self._echo.apart[[row, *further]].any():
                del self.pending[name]
                self._wires.manual[row] = math.nan

    def end_those_dropped(self, reason_of: Callable[[str], Reason | None]) -> None:
        """After the rows have been put where they go on from."""
        for name in [*self.pending]:
            if math.isnan(self._wires.manual[self._graph.index[name]]):
                self.drop(name, reason_of(name) or "something else has moved the actuator")
                # Or the valves would make the rest of the move when they resume.
                self._wires.forget(np.array(self._downstream(name), dtype=np.intp))

    def _downstream(self, name: str) -> list[int]:
        return [self._graph.index[each] for each in self._graph.downstream(name)]

    def _has_arrived(self, row: int) -> bool:
        wires = self._wires
        return not (any(wires.slewing(row)) or wires.resume[row] or wires.resumed[row])
