"""Follows each move of an operator until it is made, or dropped with a cause."""

import math
from collections.abc import Callable
from typing import NamedTuple

from controllers.runtime.continuity import Continuity
from controllers.runtime.rows import Rows
from controllers.runtime.status import Reason
from controllers.runtime.wiring import Wiring


class DroppedMove(NamedTuple):
    output: float
    cause: Reason | str


class ManualMoves:
    def __init__(self, wiring: Wiring, rows: Rows, continuity: Continuity) -> None:
        self.pending: dict[str, float] = {}
        self.dropped: dict[str, DroppedMove] = {}
        self._wiring, self._rows, self._continuity = wiring, rows, continuity

    def begin(self, name: str, output: float) -> None:
        self.pending[name] = self._rows.manual[self._wiring.index[name]] = output

    def drop(self, name: str, cause: Reason | str) -> None:
        if name in self.pending:
            self._rows.manual[self._wiring.index[name]] = math.nan
            self.dropped[name] = DroppedMove(self.pending.pop(name), cause)

    def rows(self) -> list[int]:
        """Those that a pending move concerns."""
        index = self._wiring.index
        return [row for name in self.pending for row in (index[name], *self._valves_of(name))]

    def end_those_made(self) -> None:
        """After the last writes are reviewed."""
        held, apart = self._continuity.actuators.held, self._continuity.watch.echo.apart
        for name, output in [*self.pending.items()]:
            row, valves = self._wiring.index[name], self._valves_of(name)
            is_written = held[row] == output and all(map(self._has_arrived, valves))
            if is_written and not apart[[row, *valves]].any():
                del self.pending[name]
                self._rows.manual[row] = math.nan

    def end_those_dropped(self, reason_of: Callable[[str], Reason | None]) -> None:
        """After the rows have been put where they go on from."""
        for name in [*self.pending]:
            if math.isnan(self._rows.manual[self._wiring.index[name]]):
                self.drop(name, reason_of(name) or "something else has moved the actuator")
                # Or the valves would make the rest of the move when they resume.
                self._rows.forget(self._wiring.rows_of(self._valve_names(name)))

    def _valve_names(self, name: str) -> list[str]:
        decoupler = self._wiring.decoupler_of.get(name)
        return self._wiring.valves[decoupler.name] if decoupler else []

    def _valves_of(self, name: str) -> list[int]:
        return [self._wiring.index[valve] for valve in self._valve_names(name)]

    def _has_arrived(self, valve: int) -> bool:
        rows = self._rows
        rising = rows.at_high[valve] and rows.output[valve] < rows.high[valve]
        falling = rows.at_low[valve] and rows.output[valve] > rows.low[valve]
        return not (rising or falling or rows.resume[valve] or rows.resumed[valve])
