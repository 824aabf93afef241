"""The pass from the devices outward, which tells each block where it stands."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags
from controllers.blocks.core.block import Block, Rack
from controllers.blocks.output.actuators import Actuators
from controllers.runtime.graph import Graph
from controllers.runtime.stage import having


class BackCalculation:
    """Initialisation, bumpless transfer and anti-windup in every structure come from this.

    A block that has lost its state takes that of all that feed it along. They start from the
    values that would keep the actuators where they are.
    """

    def __init__(
        self, graph: Graph, rack: Rack, blocks: Sequence[Block], actuators: Actuators
    ) -> None:
        self._wires, self._signals, self._actuators = rack.wires, rack.signals, actuators
        self._fed = having("back_value", blocks[::-1])
        self._has_law = np.array([outlet.loop is not None for outlet in graph.outlets])
        pairs = [(x, y) for x in graph.fed if graph[x].loop for y in graph.downstream(x)]
        self._movers, self._moved = (rack.rows_of(pair[side] for pair in pairs) for side in (0, 1))
        """Each loop, with each outlet that it moves through junctions."""
        shakes = [outlet.out.handshake for outlet in graph.outlets]
        self._limit_flags = np.array(
            [
                rack.slots_of(each.at_high for each in shakes),
                rack.slots_of(x.at_low for x in shakes),
            ]
        )
        self._passes_limits = bool(self._fed or (self._limit_flags >= 0).any())

    def run(self) -> None:
        wires, actuators = self._wires, self._actuators
        wires.write_failed[:] = actuators.failing
        if np.count_nonzero(wires.stuck):
            wires.stuck &= self._not_echoed()
        if np.count_nonzero(wires.unsettled):
            actuators.look_for_moves()
            self._initialise()
            self._note_starts()
            self._pass_values()
        else:
            actuators.go_on()
        actuators.end_tick()

    def pass_limits(self) -> None:
        """Tell each row which way whatever it drives could not go last time."""
        if self._passes_limits:
            wires = self._wires
            high, low = wires.at_high | wires.no_rise, wires.at_low | wires.no_fall
            wires.no_rise[:], wires.no_fall[:] = abs(self._signals[self._limit_flags]) > 0
            for block in self._fed:
                block.back_limits(high, low)

    def _initialise(self) -> None:
        wires = self._wires
        wires.forget(opened := wires.released | (wires.by_operator & self._has_law))
        wires.reset[opened] = np.nan
        if self._fed:
            wires.found_elsewhere[:] = np.isnan(wires.held) & self._actuators.on_device
            self._actuators.start_over(wires.released & ~self._actuators.on_device)
        for block in self._fed:
            lost, moved = block.back_initialise()
            if lost.size or moved.size:
                wires.forget(lost)
                self._actuators.start_over(self._marked(np.append(lost, moved)))
        np.copyto(wires.working_setpoint, wires.setpoint_at_pv, where=~wires.ran)
        wires.ran |= wires.running

    def _note_starts(self) -> None:
        """A stuck actuator's rows start over again and again. Only the first time is news."""
        wires = self._wires
        if np.count_nonzero(starting := np.isnan(wires.held) & ~wires.idle):
            wires.taken_up |= starting & ~wires.stuck
            wires.stuck |= starting & self._not_echoed()

    def _not_echoed(self) -> Flags:
        """The actuators that do not read back what is written, and the loops that move them."""
        own = self._wires.not_echoed
        return own | self._marked(self._movers[own[self._moved]])

    def _pass_values(self) -> None:
        wires, position = self._wires, self._actuators.positions()
        for block in self._fed:
            if np.count_nonzero(np.isnan(position)):
                feeders, values = block.back_value(position)
                position[feeders] = np.where(
                    np.isnan(wires.held[feeders]), values, position[feeders]
                )
        if not self._movers.size:
            self._actuators.take_up(position, wires.moved)
            return
        wires.moved[:] = self._marked(self._moved[~np.isnan(wires.manual[self._movers])])
        self._actuators.take_up(position, wires.moved)
        # A junction that starts now would take an operator's move for part of its bias, and one
        # that resumes for action that it has missed.
        taking_up = wires.restart[self._moved] | self._actuators.was_paused
        wires.move_waits[:] = self._marked(self._movers[taking_up])

    def _marked(self, rows: np.ndarray) -> Flags:
        flags = np.zeros_like(self._has_law)
        flags[rows] = True
        return flags
