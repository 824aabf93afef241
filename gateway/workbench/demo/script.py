"""What the demo's operator does, and when a loop counts as settled."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any

_SETTLING_BAND = 0.02
_DWELL_SHARE = 0.15


@dataclass(frozen=True)
class Move:
    tag: str
    value: float
    story: str
    plant_seconds: float
    """How long until the next move."""
    loop: str | None = None
    """For a setpoint step, the loop to watch."""
    size: float = 0.0
    """It has settled once it stays within 2 % of this."""


TURBINE = (
    Move("FIC-101-SP", 7980, "turbine: flow setpoint up by 380 Nm3/h", 20, "FIC-101", 380),
    Move("TIC-101-SP", 126, "turbine: temperature setpoint up by 2 K", 20, "TIC-101", 2),
    Move("FIC-101-SP", 7600, "turbine: flow setpoint back to 7600 Nm3/h", 20, "FIC-101", 380),
    Move("TIC-101-SP", 124, "turbine: temperature setpoint back to 124 K", 20, "TIC-101", 2),
)
SUPERHEATER = (
    Move("TIC-202-SP", 535, "superheater: setpoint down by 5 K", 900, "TIC-202", 5),
    Move("LOAD", 70, "superheater: load down to 70 %", 500),
    Move("TIC-202-SP", 540, "superheater: setpoint back to 540 degC", 900, "TIC-202", 5),
    Move("LOAD", 100, "superheater: load back to 100 %", 500),
)


class Operator:
    """Repeats one plant's moves, and watches each for settling. Times are the demo's seconds."""

    def __init__(self, moves: Iterable[Move], speed: float) -> None:
        self._moves, self._speed = cycle(moves), speed
        self._next_move_at = 1.0
        self._watched: Move | None = None
        self._moved_at = self._last_outside = 0.0

    def due(self, now: float) -> Iterator[Move]:
        if now >= self._next_move_at:
            self._watched = move = next(self._moves)
            self._moved_at = self._last_outside = now
            self._next_move_at = now + move.plant_seconds / self._speed
            yield move

    def remarks(self, now: float, loops: Iterable[dict[str, Any]]) -> Iterator[str]:
        if not (move := self._watched) or not move.loop:
            return
        loop = next(loop for loop in loops if loop["name"] == move.loop)
        if loop["reason"] or abs(loop["setpoint"] - loop["pv"]) > _SETTLING_BAND * move.size:
            self._last_outside = now
        elif now - self._last_outside > move.plant_seconds / self._speed * _DWELL_SHARE:
            self._watched = None
            took = self._last_outside - self._moved_at
            in_plant = f" ({took * self._speed:.0f} s of plant time)" if self._speed != 1 else ""
            yield f"{move.loop} settled in {took:.0f} s{in_plant}"
