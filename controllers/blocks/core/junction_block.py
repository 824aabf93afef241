"""What the blocks of all junctions share: their initialisation and their bumpless transfer."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.bias import Bias
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.outlet import Junction, Outlet
from controllers.blocks.core.state import frozen


class JunctionBlock(Block):
    """It has a column for each output. A kind adds `ask`, `back_value` and `back_limits`.

    Where no input can explain its outputs, as when both valves of a split range are found open, a
    bias makes up the difference. That glides away under control, and ends with an operator's move.
    """

    junction: ClassVar[type[Junction]]
    state: ClassVar[tuple[str, ...]] = ("bias",)

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        self.bias = Bias(self.wires.low[self.rows], self.wires.high[self.rows])
        firsts = [outlet for outlet in outlets if outlet.number == 0]
        self.inlets = rack.rows_of(name for outlet in firsts for name in outlet.feeders)
        """The rows that feed it, junction by junction."""
        self.wires.holds_when_blocked[self.inlets] = not self.junction.is_relative
        self._of_inlet = np.repeat(np.arange(len(firsts)), [len(each.feeders) for each in firsts])
        self._of_outlet = np.cumsum([outlet.number == 0 for outlet in outlets]) - 1

    @classmethod
    def serves(cls, outlet: Outlet) -> bool:
        return isinstance(outlet.source, cls.junction)

    def ask(self) -> Floats:
        """What the inputs ask of each output."""
        raise NotImplementedError

    def back_initialise(self) -> tuple[Indexes, Indexes]:
        wires, rows, inlets = self.wires, self.rows, self.inlets
        stateless = ~wires.ran[rows]
        if self.junction.is_relative:  # or its inputs would wind up against a stuck valve's bias
            stateless |= wires.not_echoed[rows] & np.isnan(wires.held[rows])
        lost = self._any_output(stateless)
        wires.forget(rows[lost[self._of_outlet]])
        if self.junction.is_relative:
            return inlets[lost[self._of_inlet]], inlets[:0]
        if np.count_nonzero(unmoved := wires.relaying[rows] & ~wires.moved[rows]):
            # Or a slow valve would go on, in manual, to where its loop last wanted it.
            wires.restart[rows] |= unmoved & np.any(wires.slewing(rows), axis=0)
        moved = self._any_output(wires.restart[rows])
        wires.restart[rows] |= moved[self._of_outlet]
        # An operator's move outlasts a reload, but not a valve that is found elsewhere.
        elsewhere = self._any_output(wires.found_elsewhere[rows])[self._of_inlet]
        wires.found_elsewhere[inlets] = elsewhere
        follows = moved[self._of_inlet] & (elsewhere | np.isnan(wires.manual[inlets]))
        return inlets[lost[self._of_inlet]], inlets[follows]

    def step(self, execution: Execution) -> None:
        wires, rows, bias = self.wires, self.rows, self.bias
        if execution.transfer is None:
            wires.demand[rows] = bias.advance(
                bias.value + self.ask(), 0.0, execution.periods, None
            )[0]
            return
        transfer, is_absolute = execution.transfer.of(self.columns), not self.junction.is_relative
        transfer = transfer._replace(output=np.where(wires.running[rows], transfer.output, 0.0))
        with frozen(bias, np.flatnonzero(transfer.paused)):
            bias.clear(transfer.restart)
            if is_absolute:
                bias.clear(wires.relaying[rows] & wires.moved[rows])
                transfer = transfer._replace(hold=transfer.hold | wires.relaying[rows])
            asked = np.where(wires.running[rows], bias.value + self.ask(), 0.0)
            wires.demand[rows] = bias.advance(asked, 0.0, execution.periods, transfer)[0]
            if is_absolute:
                bias.glide_to_zero(transfer.restart)

    def in_effect(self) -> Floats:
        """What the inputs would have to ask for to give the values that are in effect."""
        wires, rows = self.wires, self.rows
        feedback = wires.feedback[rows]
        return np.where(np.isnan(feedback), wires.output[rows], feedback) - self.bias.value

    def within_limits(self, position: Floats) -> Floats:
        """Of its own outputs: the positions from which they can start."""
        wires, rows = self.wires, self.rows
        return np.clip(position[rows], wires.low[rows], wires.high[rows])

    def _any_output(self, outputs: Flags) -> Flags:
        """For each junction."""
        found: Flags = np.bincount(self._of_outlet, outputs) > 0
        return found
