"""A loop's setpoint: its source, its limits and its ramp."""

from collections.abc import Sequence

import numpy as np

from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.outlet import Outlet


class SetpointLimiter(Block):
    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        loops, self._own = self.loops, rack.wires.part(slice(first, first + len(outlets)))
        self._low = np.array([loop.setpoint_limits.low for loop in loops])
        self._high = np.array([loop.setpoint_limits.high for loop in loops])
        self._ramp = np.array([loop.setpoint_limits.rate * loop.period for loop in loops])
        self._is_remote = np.array([isinstance(loop.setpoint, str) for loop in loops])
        self._any_ramp = bool(np.isfinite(self._ramp).any())
        self._any_remote = bool(self._is_remote.any())
        self._any_unset = any(x.feeders for x in outlets) or None in (x.setpoint for x in loops)
        self._own.setpoint[:] = [None if isinstance(x.setpoint, str) else x.setpoint for x in loops]

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return outlet.loop is not None

    def receive(self) -> None:
        own = self._own
        if self._any_unset:
            unset = np.isnan(own.setpoint) & ~self._is_remote
            np.copyto(own.setpoint, own.setpoint_at_pv, where=unset)

    def observe(self) -> None:
        if self._any_remote:
            np.copyto(self._own.setpoint, self._own.remote_setpoint, where=self._is_remote)

    def step(self, execution: Execution) -> None:
        own = self._own
        ramped, working = own.setpoint, own.working_setpoint
        if self._any_ramp:
            ramp = self._ramp * execution.periods
            ramped = np.minimum(np.maximum(ramped, working - ramp), working + ramp)
        limited = np.minimum(np.maximum(ramped, self._low), self._high, out=own.reference)
        np.copyto(working, limited, where=own.running if execution.transfer else True)
        np.greater(own.setpoint, limited, out=own.setpoint_high)
        np.less(own.setpoint, limited, out=own.setpoint_low)
