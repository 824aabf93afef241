"""What a bank shows of its rows."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.controller import Controller
from controllers.blocks.core.block import Block, Rack
from controllers.blocks.core.status import Reason
from controllers.blocks.output.actuators import Actuators
from controllers.runtime.graph import Graph
from controllers.runtime.stage import having, of_kind


class Indications:
    """Each method gives a new array, with an entry for each of the bank's `outlets`."""

    def __init__(
        self, graph: Graph, rack: Rack, blocks: Sequence[Block], actuators: Actuators
    ) -> None:
        self._graph, self._wires, self._actuators = graph, rack.wires, actuators
        self._controllers = of_kind(Controller, blocks)
        self._any_ratio = not np.isnan(rack.wires.reference_low).all()
        self._showing = having("signals", blocks)
        self._remarker = {row: x for x in having("remark", blocks) for row in x.rows.tolist()}
        remarked = {graph.outlets[row].name for row in self._remarker}
        loops = (name for name in graph.fed if graph[name].loop)
        self._passing = [name for name in loops if remarked.intersection(graph.downstream(name))]
        """The loops whose outputs pass a block that may have a remark on them."""
        inner = [outlet for outlet in graph.outlets if outlet.loop and outlet.feeders]
        self._inner = rack.rows_of(outlet.name for outlet in inner)
        self._outer = rack.rows_of(outlet.feeders[0] for outlet in inner)

    def pv(self) -> Floats:
        return self._wires.pv.copy()

    def target_setpoint(self) -> Floats:
        """As it was set. For a ratio loop that is the ratio."""
        return self._wires.setpoint.copy()

    def target_in_pv_units(self) -> Floats:
        return self._in_pv_units(self._wires.setpoint)

    def setpoint(self) -> Floats:
        """The one in use, in the units of the PV."""
        wires = self._wires
        in_use = np.where(wires.running & wires.ran, wires.working_setpoint, wires.setpoint)
        return self._in_pv_units(in_use)

    def error(self) -> Floats:
        """Its size, while the law runs; else 0."""
        wires = self._wires
        size = np.fmax(abs(self._in_pv_units(wires.working_setpoint) - wires.pv), 0.0)  # no NaN
        return np.asarray(size * (wires.running & (wires.override == 0)))

    def output(self) -> Floats:
        """The last one; while an actuator is not written, its read-back."""
        return self._wires.output.copy()

    def in_effect(self) -> Floats:
        """The output; while its writes fail, the last that was taken."""
        wires = self._wires
        outputs = np.where(self._actuators.failing, wires.held, wires.output)
        outside_limits = wires.parked[self._outer]
        outputs[self._outer[outside_limits]] = wires.setpoint[self._inner[outside_limits]]
        return outputs

    def writing(self) -> Flags:
        return ~self._wires.idle

    def limited(self) -> Flags:
        """It runs, and its output or what it drives is at a limit or a rate limit."""
        wires = self._wires
        at_limit = wires.at_high | wires.at_low | wires.no_rise | wires.no_fall
        return np.asarray(wires.running & at_limit & (wires.override == 0))

    def parts(self) -> Floats:
        """Three lines: the P, I and D part of each law's last output, NaN if it does not run."""
        parts = np.zeros((3, len(self._wires.pv)))
        with np.errstate(all="ignore"):
            for controller in self._controllers:
                parts[:, controller.rows] = controller.laws.parts()
        return np.where(self._wires.running, parts, np.nan)

    def signals(self) -> dict[str, dict[int, float]]:
        """What only some blocks have to show: by name, and then by row."""
        signals: dict[str, dict[int, float]] = {}
        with np.errstate(all="ignore"):
            for block in self._showing:
                for name, (rows, values) in block.signals().items():
                    signals.setdefault(name, {}).update(
                        zip(rows.tolist(), values.tolist(), strict=True)
                    )
        return signals

    def remark(self, name: str) -> Reason | None:
        """Why a loop that is in its target mode has no effect all the same."""
        graph = self._graph
        while graph.junction_fed_by(name) and len(outs := graph.fed[name].outs) == 1:
            feeder, (name,) = name, outs
            block = self._remarker.get(row := graph.index[name])
            if block and (reason := block.remark(row, feeder)):
                return reason
        return None

    def remarks(self) -> dict[str, Reason]:
        active = (name for name in self._passing if not self._wires.idle[self._graph.index[name]])
        return {name: reason for name in active if (reason := self.remark(name))}

    def start_outside_limits(self, name: str) -> float | None:
        """Where an output was when its block last took it up, if that is outside its limits."""
        wires, row = self._wires, self._graph.index[name]
        start = wires.started_from[row]
        return start.item() if start < wires.low[row] or start > wires.high[row] else None

    def _in_pv_units(self, setpoints: Floats) -> Floats:
        wires = self._wires
        values: Floats = setpoints * wires.scale
        if self._any_ratio:
            np.copyto(values, wires.reference_low, where=values < wires.reference_low)
            np.copyto(values, wires.reference_high, where=values > wires.reference_high)
        return values
