"""The cascade input of a loop whose setpoint is another's output."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.block import Block, Rack
from controllers.blocks.core.outlet import Outlet


class Cascade(Block):
    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        self._outer = rack.rows_of(outlet.feeders[0] for outlet in outlets)

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return bool(outlet.loop and outlet.feeders)

    def back_initialise(self) -> tuple[Indexes, Indexes]:
        listening = self.wires.ran[self.rows] & self.wires.in_cascade[self.rows]
        return self._outer[~listening], self._outer[:0]

    def back_value(self, position: Floats) -> tuple[Indexes, Floats]:
        return self._outer, self.wires.working_setpoint[self.rows]

    def back_limits(self, high: Flags, low: Flags) -> None:
        wires, rows = self.wires, self.rows
        rises = ~(wires.sense[rows] * wires.scale[rows] < 0)
        high, low = high[rows], low[rows]
        wires.no_rise[self._outer] = np.where(rises, high, low) | wires.setpoint_high[rows]
        wires.no_fall[self._outer] = np.where(rises, low, high) | wires.setpoint_low[rows]

    def receive(self) -> None:
        wires = self.wires
        listening = wires.in_cascade[self.rows]
        outer, inner = self._outer[listening], self.rows[listening]
        given = wires.output[outer]
        limited = np.minimum(np.maximum(given, wires.low[outer]), wires.high[outer])
        wires.setpoint[inner] = np.where(wires.idle[outer], given, limited)
