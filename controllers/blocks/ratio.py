"""Ratio control: the reference is the setpoint times a measured signal."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats, Indexes
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.outlet import Outlet


class RatioBlock(Block):
    """It multiplies, since dividing the PV would make the loop's gain vary with the flow."""

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        ratios = [loop.ratio for loop in self.loops if loop.ratio]
        self._slots = rack.slots_of(ratio.of for ratio in ratios)
        self.wires.reference_low[self.rows] = [ratio.limits.low for ratio in ratios]
        self.wires.reference_high[self.rows] = [ratio.limits.high for ratio in ratios]

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return bool(outlet.loop and outlet.loop.ratio)

    def observe(self) -> None:
        wires, rows = self.wires, self.rows
        wires.scale[rows] = scale = self.inputs[self._slots]
        # Without any flow, every ratio leaves the same error.
        as_set = np.where(np.isnan(wires.setpoint[rows]), 0.0, wires.setpoint[rows])
        wires.setpoint_at_pv[rows] = np.divide(wires.pv[rows], scale, out=as_set, where=scale != 0)

    def step(self, execution: Execution) -> None:
        wires, rows = self.wires, self.rows
        wanted = wires.reference[rows] * (scale := wires.scale[rows])
        limited = np.clip(wanted, wires.reference_low[rows], wires.reference_high[rows])
        wires.reference[rows] = limited
        # An outer loop that trims the ratio has no effect past a limit, or without any flow.
        excess = (wanted - limited) * scale
        wires.setpoint_high[rows] |= (excess > 0) | (scale == 0)
        wires.setpoint_low[rows] |= (excess < 0) | (scale == 0)

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        scale = self.wires.scale[self.rows]
        return {"ratio": (self.rows, self.wires.pv[self.rows] / np.where(scale, scale, np.nan))}
