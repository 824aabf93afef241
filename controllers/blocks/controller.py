"""The block that runs a loop's law."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.law_bank import LawBank
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import restore, save

RESET_PERIODS = 8
"""The time constant of external reset: long enough to smooth the noise of the selected loop."""
_NONE = np.zeros(0, dtype=np.intp)


class Controller(Block):
    """Its linear response is the law's own."""

    state = "laws", "_just_started"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        self._own = rack.wires.part(slice(first, first + len(outlets)))
        self._is_decoupled = any(outlet.decoupler for outlet in outlets)
        self.laws = LawBank(self.loops, self._own, decoupled=self._is_decoupled)
        self._may_be_overridden = not all(outlet.on_device for outlet in outlets)
        self._just_started = np.zeros(len(outlets), dtype=bool)

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return outlet.loop is not None

    def step(self, execution: Execution) -> None:
        laws, transfer = self.laws, execution.transfer
        self._paused = np.flatnonzero(transfer.paused) if transfer else _NONE
        if self._paused.size:
            self._saved = save(laws, self._paused)
        self._proposal = laws.propose(execution.periods, transfer)
        if self._is_decoupled:
            self._own.demand[:] = self._proposal.demand

    def conclude(self, execution: Execution) -> None:
        """Anti-windup, on the whole demand."""
        laws, proposal = self.laws, self._proposal
        if self._is_decoupled:
            proposal = laws.amended(proposal, self._own.demand.copy())
        demand = laws.accept(proposal)
        if self._paused.size:
            restore(laws, self._saved, self._paused)
            laws.drift[self._paused] = 0.0
        if self._may_be_overridden:
            demand = self._reset_externally(demand, execution)
        self._own.demand[:] = demand

    def _reset_externally(self, demand: Floats, execution: Execution) -> Floats:
        """A law that is not selected asks for the output in effect, plus its action on the error.

        So it crosses that output as its error changes sign, however long it has waited.
        """
        own, just_started = self._own, self._just_started
        own.error_action[:] = pull = self.laws.error_action()
        self._just_started = own.restart & own.running
        follows = (own.override != 0) & own.running & ~self.laws.has_fixed_bias
        if not np.count_nonzero(follows):
            return demand
        # One that starts past its constraint takes the output from where it is, without a step.
        starts = just_started | self._just_started
        wanted = own.feedback + np.where(starts & (pull * own.override < 0), 0.0, pull)
        share = np.where(starts, 1.0, -math.expm1(-execution.periods / RESET_PERIODS))
        self.laws.shift(follows, shift := np.where(follows, share * (wanted - demand), 0.0))
        return demand + shift
