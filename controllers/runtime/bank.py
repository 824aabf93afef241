"""The bank: all loops of a scan, from measurements to writes, with no clock and no I/O."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Flags, Floats
from controllers.blocks.core.loop import InvertedDecoupler, Limits, Loop, Mode
from controllers.blocks.core.outlet import Junction
from controllers.blocks.core.status import TARGET_MODES, Status
from controllers.blocks.decoupler import Decoupler
from controllers.laws.form import Law
from controllers.runtime.engine import Engine
from controllers.runtime.graph import Graph
from controllers.runtime.indications import Indications
from controllers.runtime.manual_moves import DroppedMove
from controllers.runtime.reload import carry_outputs, carry_rows


class Bank:
    """Loops that tick together. Every period is a whole multiple of the shortest.

    `step` takes one value for each of `inputs`, NaN for a bad one, and returns one for each of
    `outputs`, NaN for "write nothing". Every other result is finite and within its `limits`.
    `junctions` are the selectors and splitters that the loops' outputs name.

    >>> from controllers import Action, Fopid, Output
    >>> loop = Loop("FIC", 1.0, Fopid(kp=2, ki=0.5), Action.REVERSE, pv="FT", out=Output("FV"),
    ...             setpoint=10.0, mode=Mode.AUTO)
    >>> bank = Bank([loop])
    >>> bank.inputs, bank.step([8.0, 40.0]), bank.step([8.0, 40.0])
    (('FT', 'FV'), array([40.]), array([41.]))
    """

    def __init__(
        self,
        loops: Sequence[Loop],
        decouplers: Sequence[Decoupler | InvertedDecoupler] = (),
        junctions: Sequence[Junction | InvertedDecoupler] = (),
    ) -> None:
        self.graph = graph = Graph(loops, [*decouplers, *junctions])
        self._engine = engine = Engine(graph)
        self._wires, self._actuators = engine.wires, engine.actuators
        self._supervisor, self._moves = engine.supervisor, engine.moves
        self.indications = Indications(graph, engine.rack, engine.blocks, engine.actuators)
        self.period, self.inputs = engine.period, tuple(engine.rack.slots)

        writers = [outlet for outlet in graph.outlets if outlet.on_device]
        self.limits = {
            str(each.out.to): Limits(0, 1) if each.out.pulse else each.out.limits
            for each in writers
        } | engine.handshakes.limits
        self.outputs = tuple(self.limits)
        """The actuators, then the handshake signals."""
        self.actuators = frozenset(self.outputs[: len(writers)])
        positioned = [outlet for outlet in writers if outlet.readback != outlet.out.to]
        self.positioned = tuple(str(outlet.out.to) for outlet in positioned)
        """The actuators whose read-back is another signal."""
        self._positioned = engine.rack.rows_of(outlet.name for outlet in positioned)
        for loop in loops:
            self.check(loop.name)
        self._wires.in_cascade[:] = [self.target(x.name) is Mode.CASCADE for x in graph.outlets]
        self.decide()

    def __contains__(self, name: str) -> bool:
        return name in self.graph.index

    # What a loop is doing.

    def status(self, name: str) -> Status:
        """A loop's actual mode as of the last step, and why it is not the target or selected."""
        status = self.mode_status(name)
        if status.reason or status.mode is Mode.OFF or not (why := self.indications.remark(name)):
            return status
        return replace(status, reason=why)

    def mode_status(self, name: str) -> Status:
        """Without the selection, which may change at every tick and is no news."""
        return self._supervisor.statuses[name]

    def preview(self, name: str, mode: Mode) -> Status:
        """The status that a loop would have with this target, given the last inputs."""
        return self._supervisor.preview(name, mode)

    def target(self, name: str) -> Mode:
        return self._supervisor.targets[name]

    def setpoint(self, name: str) -> float:
        """As it was set; NaN while a loop without one has had no good PV."""
        return float(self._wires.setpoint[self._row(name)])

    def output(self, name: str) -> float:
        return float(self._wires.output[self._row(name)])

    def parts(self) -> Floats:
        """Three rows: the P, I and D part of each law's last output, NaN if it does not run."""
        return self.indications.parts()

    def take_news(self) -> set[str]:
        """The outlets whose mode or its reason may have changed since the last call."""
        news, self._supervisor.news = self._supervisor.news, set()
        return news

    @property
    def waiting(self) -> Collection[str]:
        """The loops that have had a fault, and will not resume until their mode is set."""
        return self._supervisor.waiting

    @property
    def implausible(self) -> list[str]:
        """The read-backs of the last step that were bad for lying far outside their limits."""
        return [self.inputs[slot] for slot in self._engine.inputs.implausible.tolist()]

    # What an operator does.

    def check(
        self,
        name: str,
        mode: Mode | None = None,
        setpoint: float | None = None,
        output: float | None = None,
    ) -> None:
        """Raise ValueError unless setting these, the mode first, would succeed."""
        outlet, mode = self.graph[name], mode or self.target(name)
        if (loop := outlet.loop) is None:
            raise ValueError(f"{name} is no loop")
        if mode not in TARGET_MODES:
            raise ValueError(f"{mode} is no target mode; use one of {', '.join(TARGET_MODES)}")
        if mode is Mode.CASCADE and not outlet.feeders:
            raise ValueError(f"{name} cannot be in cascade: no loop drives its setpoint")
        if setpoint is not None:
            if mode is Mode.CASCADE or isinstance(loop.setpoint, str):
                raise ValueError(f"{name} takes its setpoint from a tag or an outer loop")
            loop.setpoint_limits.check(setpoint)
        if output is not None:
            if mode is not Mode.MANUAL:
                raise ValueError(f"{name} is not in manual")
            if (junction := self.graph.junction_fed_by(name)) and junction.is_opened_by(mode):
                raise ValueError(
                    f"{name} feeds a state-feedback decoupler; move the valves in the DCS"
                )
            outlet.out.limits.check(output)

    def set_mode(self, name: str, mode: Mode) -> None:
        """Setting a mode, even the same one, also releases a loop that waits for an operator."""
        self.check(name, mode)
        if mode is not self.target(name):
            self._moves.drop(name, f"its mode was set to {mode}")
            self._engine.restart(self._row(name))
        if name in self.waiting:
            self._wires.forget(np.array([self._row(name)]))
        self._supervisor.set_target(name, mode)
        self._wires.in_cascade[self._row(name)] = mode is Mode.CASCADE

    def set_setpoint(self, name: str, value: float) -> None:
        self.check(name, setpoint=value)
        self._wires.setpoint[self._row(name)] = value

    def reset_setpoint(self, name: str) -> None:
        """Go back to the setpoint that the loop was built with, or else to its next PV."""
        given = (loop := self.graph[name].loop) and loop.setpoint
        self._wires.setpoint[self._row(name)] = given if isinstance(given, float) else math.nan

    def set_output(self, name: str, value: float) -> None:
        """Move a manual loop's output. The move is dropped, not kept, if the loop cannot write."""
        self.check(name, output=value)
        self._moves.begin(name, value)

    def retune(self, name: str, law: Law) -> None:
        self._engine.retune(self._row(name), law)

    def make_wait(self, name: str) -> None:
        """Have a loop wait for an operator, as for a fault that an earlier bank saw."""
        self._supervisor.make_wait(name)

    def withhold(self, name: str, why: str) -> None:
        """Have a loop write nothing at all until its mode is set. `why` completes "as ..."."""
        self._supervisor.withhold(name, why)

    @property
    def moves(self) -> Mapping[str, float]:
        """The manual outputs that are set, and not yet known to be written, by loop."""
        return self._moves.pending

    def end_moves(self, cause: str) -> None:
        """After the last step: drop the manual outputs that it has not completed."""
        self._actuators.note_taken()
        self._moves.end_those_made()
        for name in [*self.moves]:
            self._moves.drop(name, cause)

    def take_dropped_moves(self) -> dict[str, DroppedMove]:
        """The manual outputs that were given up since the last call, by loop."""
        dropped, self._moves.dropped = self._moves.dropped, {}
        return dropped

    # What happens to a gateway.

    def stand_by(self, standing_by: bool) -> None:
        """While another gateway has the actuators, track them and write nothing at all."""
        if self._supervisor.stand_by(standing_by):
            self._engine.handshakes.forget()
            self._actuators.stand_by(standing_by)

    def resync(self) -> None:
        """After a gap in which anything could happen: a loop whose actuator has moved starts over.

        The others go on with their state.
        """
        self._wires.doubted.fill(True)

    def interrupt(self) -> None:
        """As `resync`, and no law integrates over the ticks skipped before its next step."""
        self.resync()
        self._actuators.was_paused = True
        for stage in self._engine.stages:
            stage.interrupted = True

    def start_over(self) -> None:
        """After another gateway has had the actuators: every loop starts as in a new bank.

        A read-back is not enough to tell. It may lag, and it does not show an outer loop's output.
        """
        self._wires.forget(everything := np.ones_like(self._wires.ran))
        self._actuators.start_over(everything)

    def take_over(self, old: "Bank", names: Collection[str]) -> None:
        """Let these rows go on exactly as in `old`. They must be whole chains, defined alike."""
        carry_rows(self._engine, old._engine, names)

    def take_over_outputs(
        self, old: "Bank", outputs: Mapping[str, str], same_pv: Collection[str]
    ) -> None:
        """Let rows that are defined anew go on from their last outputs and setpoints in `old`.

        `outputs` gives, for some of this bank's, the name that `old` has for the same signal.
        The loops in `same_pv` measure what they did there.
        """
        if outputs:
            carry_outputs(self._engine, old._engine, outputs, same_pv)

    def answer_for_flags(self, old: "Bank", is_same: Callable[[str], bool]) -> None:
        """Take on the ready flags that `old` has raised, so that one turned off lowers its own."""
        self._engine.handshakes.answer_for(filter(is_same, old._engine.handshakes.raised()))

    def shut_down(self, outputs: Collection[str] | None = None) -> Floats:
        """The last writes before stopping: each ready flag comes down, and each pulse ends.

        Only these `outputs` stop, if any are given.
        """
        ends = np.array([outputs is None or name in outputs for name in self.outputs])
        return self._engine.shut_down(ends)

    farewell = shut_down

    # One tick.

    def step(self, values: ArrayLike, tick: int | None = None) -> Floats:
        """Run one tick. `tick` counts periods, and matters only if some were skipped."""
        self._engine.observe(values)
        return self._engine.compute(tick)

    def observe(self, values: ArrayLike) -> None:
        """The first half of `step`: take the inputs, and see what became of the last writes."""
        self._engine.observe(values)

    def decide(self, most_chains: int | None = None) -> bool:
        """Settle the modes of the loops that a change concerns, and say whether all are settled.

        `compute` does this too. A caller with other work can do it first, in small parts.
        """
        return self._engine.decide(most_chains)

    @property
    def wants_commands(self) -> bool:
        """Once the modes are settled: whether `recall` would spare an actuator a step."""
        return bool(self.positioned) and self._actuators.starts_from_a_position()

    def recall(self, commands: ArrayLike) -> None:
        """Before `compute`: what each of `positioned` was last sent, NaN where that is unknown.

        A row starts from that value if its position agrees, as a position has an offset. If not,
        it starts from the position; and in manual it writes nothing until the operator moves it.
        """
        self._actuators.commands = by_row = np.full(len(self.graph.outlets), np.nan)
        by_row[self._positioned] = commands

    def compute(self, tick: int | None = None) -> Floats:
        """The second half of `step`."""
        return self._engine.compute(tick)

    def commanded(self) -> Flags:
        """Which of the last step's writes are an operator's move, or go to `on_fault`."""
        by_row, flags = self._wires.falling_back.copy(), np.zeros(len(self.outputs), dtype=bool)
        by_row[self._moves.rows()] = True
        flags[: len(self._engine.writers)] = by_row[self._engine.writers]
        return flags

    def confirm(self, written: ArrayLike, *, excused: bool = False) -> None:
        """Report what each output was given after rounding, or NaN where its write failed.

        Without this call, the last step's writes count as done. If they are `excused`, as after
        a pause of the caller, one that failed is no fault, and is made good at the next step.
        """
        taken, writers = np.asarray(written, dtype=float), self._engine.writers
        self._wires.written[writers], self._actuators.excused = taken[: len(writers)], excused
        if len(taken) > len(writers):
            self._engine.handshakes.confirm(taken[len(writers) :])

    def _row(self, name: str) -> int:
        return self.graph.index[name]
