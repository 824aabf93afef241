"""Builds the blocks of a graph, and takes them through a tick."""

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Flags, Floats
from controllers.blocks.controller import Controller
from controllers.blocks.core.block import Rack
from controllers.blocks.core.state import Stateful
from controllers.blocks.core.wires import Wires
from controllers.blocks.output.actuators import Actuators
from controllers.blocks.output.handshake import Handshakes
from controllers.laws.form import Law
from controllers.runtime.back_calculation import BackCalculation
from controllers.runtime.graph import Graph, ticks_per_step
from controllers.runtime.inputs import Inputs
from controllers.runtime.manual_moves import ManualMoves
from controllers.runtime.stage import Stage, having, of_kind
from controllers.runtime.supervisor import Supervisor


class Engine(Stateful):
    """It knows no kind of block but the controller, whose law an operator can change."""

    state = "wires", "actuators", "handshakes", "supervisor", "moves", "_tick"

    def __init__(self, graph: Graph) -> None:
        self.graph, outlets = graph, graph.outlets
        self.period = min(outlet.period for outlet in outlets)
        names = dict.fromkeys(name for outlet in outlets for name in outlet.reads)
        slots = {name: slot for slot, name in enumerate(names)}
        self.wires = wires = Wires([outlet.out.limits for outlet in outlets])
        self.rack = rack = Rack(wires, np.zeros(len(slots) + 1), slots, graph.index)
        self.stages = [
            Stage(its, rack, ticks_per_step(its[0].period, self.period))
            for its in graph.stages.values()
        ]
        self.blocks = [block for stage in self.stages for block in stage.blocks]
        self.inputs, self.actuators = Inputs(graph, rack), Actuators(outlets, rack, self.period)
        self.handshakes = Handshakes([outlet.out.handshake for outlet in outlets])
        self.supervisor = Supervisor(graph, [*slots])
        self.moves = ManualMoves(graph, rack, self.actuators.echo)
        self.writers = np.flatnonzero(self.actuators.on_device)
        self._back = BackCalculation(graph, rack, self.blocks, self.actuators)
        self._observing = having("observe", self.blocks)
        self._controllers = of_kind(Controller, self.blocks)
        self._tick, self._stride = -1, 1

    def observe(self, values: ArrayLike) -> None:
        wires, actuators, good = self.wires, self.actuators, self.inputs.take(values)
        for block in self._observing:
            block.observe()
        if (unconfirmed := actuators.observe(self._stride)) is not None:
            for controller in self._controllers:
                controller.laws.take_back(unconfirmed[controller.rows])
        if self.moves.pending:
            self.moves.end_those_made()
        self.supervisor.notice(
            good,
            wires.overflow,
            actuators.failing,
            wires.not_echoed,
            wires.not_followed,
            wires.denied,
        )

    def decide(self, most_chains: int | None = None) -> bool:
        if not self.supervisor.settled:
            rows = self.rack.rows_of(decided := self.supervisor.decide(most_chains))
            statuses = [self.supervisor.statuses[name] for name in decided]
            self.handshakes.ready[rows] = np.array([each.ready for each in statuses], dtype=float)
            self.wires.set_drive(rows, np.array([each.drive.value for each in statuses]))
        return self.supervisor.settled

    def compute(self, tick: int | None) -> Floats:
        self._stride = 1 if tick is None else max(tick - self._tick, 1)
        if self._stride > 1:
            self.wires.doubted.fill(True)
        self._tick = self._tick + 1 if tick is None else tick
        self.decide()
        with np.errstate(all="ignore"):
            self._back.run()
            if self.moves.pending:
                self.moves.end_those_dropped(lambda name: self.supervisor.statuses[name].reason)
            self._back.pass_limits()
            for stage in self.stages:
                stage.run(self._tick)
        writes: Floats = self.wires.written[self.writers]
        return np.append(writes, self.handshakes.step()) if self.handshakes.limits else writes

    def shut_down(self, outputs: Flags) -> Floats:
        rows, count = np.zeros_like(self.wires.ran), len(self.writers)
        rows[self.writers], last = outputs[:count], np.full(len(self.wires.ran), np.nan)
        for block in self.blocks:
            block.shut_down(rows, last)
        return np.append(last[self.writers], self.handshakes.shut_down(outputs[count:]))

    def restart(self, row: int) -> None:
        """Have a law start afresh from its output. At a limit, it stays as far past it."""
        wires = self.wires
        if not wires.restart[row]:
            wires.reset[row] = self.resets()[row]
        wires.restart[row] = wires.doubted[row] = True

    def retune(self, row: int, law: Law) -> None:
        controller = next(each for each in self._controllers if row <= each.rows[-1])
        form = law.compile(controller.period)
        self.restart(row)
        controller.laws.load(row - controller.rows[0], form)

    def resets(self) -> Floats:
        """What each law would give if its PV were at its setpoint."""
        resets = self.wires.reset.copy()
        with np.errstate(all="ignore"):
            for controller in self._controllers:
                resets[controller.rows] = controller.laws.reset()
        return np.where(self.wires.restart, self.wires.reset, resets)
