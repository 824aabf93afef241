"""A first-order filter on the PV."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats, Indexes
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.outlet import Outlet
from controllers.laws.elements import PvFilter


class PvFilterBlock(Block):
    """It runs in every mode, starts from the first good value, and holds over bad ones."""

    state = ("_filtered",)

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        self._speed = np.array([self.period / loop.pv_filter for loop in self.loops])
        self._filtered = np.full(len(outlets), np.nan)

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return bool(outlet.loop and outlet.loop.pv_filter)

    @staticmethod
    def linear_response(outlet: Outlet) -> PvFilter | None:
        return PvFilter(outlet.loop.pv_filter) if outlet.loop else None

    def step(self, execution: Execution) -> None:
        raw, last = self.wires.measurement[self.rows], self._filtered
        filtered = last - np.expm1(-self._speed * execution.elapsed) * (raw - last)
        self.wires.measurement[self.rows] = filtered = np.where(np.isnan(last), raw, filtered)
        # A value from before an outage would be wrong for a law that starts afresh after it.
        np.copyto(last, filtered, where=~np.isnan(raw) | self.wires.restart[self.rows])

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        return {"filtered_pv": (self.rows, self._filtered + 0 * self.wires.pv[self.rows])}
