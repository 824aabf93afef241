"""Takes a bank's inputs in, and judges their quality."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Flags, Indexes
from controllers.blocks.core.block import Rack
from controllers.blocks.core.loop import LARGEST_VALUE
from controllers.runtime.graph import Graph

_ROLES = "pv", "pv", "pv", "schedule", "setpoint"  # those of `Wires.inputs`, before the read-back


class Inputs:
    def __init__(self, graph: Graph, rack: Rack) -> None:
        self._signals, self._wires = rack.signals, rack.wires
        roles = [outlet.inputs for outlet in graph.outlets]
        readbacks = rack.slots_of(outlet.readback for outlet in graph.outlets)
        self._slots = np.array(
            [*(rack.slots_of(x.get(r) for x in roles) for r in _ROLES), readbacks]
        )
        self._least, self._most = np.full((2, len(rack.signals)), LARGEST_VALUE) * [[-1], [1]]
        ranges, read = np.array([each.out.plausible for each in graph.outlets]), readbacks >= 0
        np.maximum.at(self._least, readbacks[read], ranges[read, 0])
        np.minimum.at(self._most, readbacks[read], ranges[read, 1])
        self.implausible: Indexes = np.zeros(0, dtype=np.intp)
        """The read-backs that were bad for lying far outside their limits."""

    def take(self, values: ArrayLike) -> Flags:
        """Returns which are good. The others become NaN."""
        signals = self._signals
        signals[:-1] = values
        good: Flags = (signals > self._least) & (signals < self._most)
        if self.implausible.size or np.count_nonzero(good) < len(good):
            self.implausible = np.flatnonzero(~good & (abs(signals) < LARGEST_VALUE))
            signals[~good] = np.nan
        signals.take(self._slots, out=self._wires.inputs, mode="wrap")
        return good
