"""Gap action: a dead band on the error."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats, Indexes
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.outlet import Outlet


class Gap(Block):
    """The law sees the error less the gap, so its output has no step at the edge.

    Outside the gap its gain is 1, which is what a verdict is on.
    """

    state = "_last_reference", "_unseen"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        self._gap = np.array([loop.gap for loop in self.loops])
        self._last_reference, self._unseen = np.zeros((2, len(outlets)))
        """The setpoint's changes within the gap. They must not kick a derivative of the PV."""

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return bool(outlet.loop and outlet.loop.gap)

    def step(self, execution: Execution) -> None:
        wires, rows, gap = self.wires, self.rows, self._gap
        reference, pv = wires.reference[rows], wires.measurement[rows]
        ignored = np.clip(reference - pv, -gap, gap)
        unseen = self._unseen + ignored - np.clip(self._last_reference - pv, -gap, gap)
        unseen[wires.restart[rows]] = 0.0
        np.copyto(self._unseen, unseen, where=wires.running[rows])
        np.copyto(self._last_reference, reference, where=wires.running[rows])
        wires.reference[rows], wires.measurement[rows] = reference - unseen, pv + ignored - unseen

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        wires, rows = self.wires, self.rows
        error = abs(wires.working_setpoint[rows] * wires.scale[rows] - wires.pv[rows])
        return {"in_gap": (self.rows, np.where(np.isnan(error), np.nan, error <= self._gap))}
