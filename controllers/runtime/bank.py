"""The bank: all loops of a scan, from measurements to writes, with no clock and no I/O."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Flags, Floats, Indexes
from controllers.laws.form import Law
from controllers.runtime.carry import Carry
from controllers.runtime.continuity import Continuity
from controllers.runtime.handshake import Beacons
from controllers.runtime.loop import LARGEST_VALUE, Decoupler, Loop, Mode
from controllers.runtime.manual_moves import DroppedMove, ManualMoves
from controllers.runtime.mixer import Mixer
from controllers.runtime.rows import Rows
from controllers.runtime.stage import Stage
from controllers.runtime.status import TARGET_MODES, Status
from controllers.runtime.succession import Succession
from controllers.runtime.supervisor import Supervisor
from controllers.runtime.wiring import Wiring, ticks_per_step


class Bank:
    """Loops that tick together. Every period is a whole multiple of the shortest.

    `step` takes one value for each of `inputs`, NaN for a bad one, and returns one for each of
    `outputs`, NaN for "write nothing". Every other result is finite and within its `limits`.

    >>> from controllers import Action, Fopid, Output
    >>> loop = Loop("FIC", 1.0, Fopid(kp=2, ki=0.5), Action.REVERSE, pv="FT", out=Output("FV"),
    ...             setpoint=10.0, mode=Mode.AUTO)
    >>> bank = Bank([loop])
    >>> bank.inputs, bank.step([8.0, 40.0]), bank.step([8.0, 40.0])
    (('FT', 'FV'), array([40.]), array([41.]))
    """

    def __init__(self, loops: Sequence[Loop], decouplers: Sequence[Decoupler] = ()) -> None:
        self.wiring = wiring = Wiring(loops, decouplers)
        rows = wiring.rows
        self.period = min(row.period for row in rows)
        self.rows = Rows(rows)
        self._stages = self._make_stages()
        self._continuity = Continuity(wiring, decouplers, self.rows, self.period)
        self._watch = self._continuity.watch
        self._moves = ManualMoves(wiring, self.rows, self._continuity)
        self._beacons = Beacons(rows)

        self.inputs = tuple(dict.fromkeys(name for row in rows for name in wiring.signals(row)))
        self._slots = {name: slot for slot, name in enumerate(self.inputs)}
        self._signals = np.zeros(len(self.inputs) + 1)  # the last is zero, for inputs a row lacks
        self._sources = np.array(
            [
                self._slots_of(row.inputs.get(role) for row in rows)
                for role in ("pv", "feedforward", "schedule", "setpoint")
            ]
        )
        self._readbacks = self._slots_of(wiring.readback(row) for row in rows)
        self._least, self._most = self._plausible_inputs()
        self._too_far: Indexes = np.zeros(0, dtype=np.intp)
        self._grants = self._slots_of(row.out.handshake.granted for row in rows)
        self._limit_flags = np.array(
            [self._slots_of(row.inputs.get(role) for row in rows) for role in ("at_high", "at_low")]
        )
        self._any_grant = bool((self._grants >= 0).any())
        self._any_flag = bool((self._limit_flags >= 0).any())
        self._remote_setpoint = np.array([isinstance(row.setpoint, str) for row in rows])

        writers = [row for row in rows if wiring.readback(row)]
        self.limits = {str(row.out.to): row.out.limits for row in writers} | self._beacons.limits
        self.outputs = tuple(self.limits)
        """The actuators, then the handshake signals."""
        self._writers = wiring.rows_of(row.name for row in writers)
        positioned = [row for row in writers if wiring.readback(row) != row.out.to]
        self.positioned = tuple(str(row.out.to) for row in positioned)
        """The actuators whose read-back is another signal."""
        self._positioned = wiring.rows_of(row.name for row in positioned)
        self._outer = wiring.rows_of(wiring.inner)
        self._inner = wiring.rows_of(map(str, wiring.inner.values()))
        self._valves = wiring.rows_of(name for names in wiring.valves.values() for name in names)
        self._connected = bool(wiring.inner or decouplers or self._any_flag)
        self._mixer = Mixer(wiring, decouplers, self._slots) if decouplers else None

        self._tick, self._stride = -1, 1
        self._supervisor = Supervisor(wiring, self.inputs)
        for row in rows:
            self.set_mode(row.name, row.mode)
        self.decide()

    def status(self, name: str) -> Status:
        """A loop's actual mode as of the last step, and why it is not the target."""
        return self._supervisor.statuses[name]

    def target(self, name: str) -> Mode:
        return self._supervisor.targets[name]

    def take_news(self) -> set[str]:
        """The rows whose status may have changed since the last call."""
        news, self._supervisor.news = self._supervisor.news, set()
        return news

    @property
    def waiting(self) -> Collection[str]:
        """The loops that have had a fault, and will not resume until their mode is set."""
        return self._supervisor.waiting

    @property
    def implausible(self) -> list[str]:
        """The read-backs of the last step that were bad for lying far outside their limits."""
        return [self.inputs[slot] for slot in self._too_far.tolist()]

    @property
    def moves(self) -> Mapping[str, float]:
        """The manual outputs that are set, and not yet known to be written, by loop."""
        return self._moves.pending

    def end_moves(self, cause: str) -> None:
        """After the last step: drop the manual outputs that it has not completed."""
        self._continuity.actuators.note_taken(self._watch.sent, self._watch.accepted)
        self._moves.end_those_made()
        for name in [*self.moves]:
            self._moves.drop(name, cause)

    def take_dropped_moves(self) -> dict[str, DroppedMove]:
        """The manual outputs that were given up since the last call, by loop."""
        dropped, self._moves.dropped = self._moves.dropped, {}
        return dropped

    def check(
        self,
        name: str,
        mode: Mode | None = None,
        setpoint: float | None = None,
        output: float | None = None,
    ) -> None:
        """Raise ValueError unless setting these, the mode first, would succeed."""
        row, mode = self.wiring.rows[self.wiring.index[name]], mode or self.target(name)
        if mode not in TARGET_MODES:
            raise ValueError(f"{mode} is no target mode; use one of {', '.join(TARGET_MODES)}")
        if mode is Mode.CASCADE and name not in self.wiring.outer:
            raise ValueError(f"{name} cannot be in cascade: no loop drives its setpoint")
        if setpoint is not None:
            if mode is Mode.CASCADE or isinstance(row.setpoint, str):
                raise ValueError(f"{name} takes its setpoint from a tag or an outer loop")
            row.setpoint_limits.check(setpoint)
        if output is not None:
            if mode is not Mode.MANUAL:
                raise ValueError(f"{name} is not in manual")
            if (decoupler := self.wiring.decoupler_of.get(name)) and decoupler.interlocked:
                raise ValueError(
                    f"{name} feeds a state-feedback decoupler; move the valves in the DCS"
                )
            row.out.limits.check(output)

    def preview(self, name: str, mode: Mode) -> Status:
        """The status that a loop would have with this target, given the last inputs."""
        return self._supervisor.preview(name, mode)

    def set_mode(self, name: str, mode: Mode) -> None:
        """Setting a mode, even the same one, also releases a loop that waits for an operator."""
        self.check(name, mode)
        row = self.wiring.index[name]
        if mode is not self.target(name):
            self._moves.drop(name, f"its mode was set to {mode}")
            self._restart(row)
        if name in self.waiting:
            self.rows.forget(np.array([row]))
        self._supervisor.set_target(name, mode)
        self.rows.in_cascade[row] = mode is Mode.CASCADE

    def set_setpoint(self, name: str, value: float) -> None:
        self.check(name, setpoint=value)
        self.rows.setpoint[self.wiring.index[name]] = value

    def set_output(self, name: str, value: float) -> None:
        """Move a manual loop's output. The move is dropped, not kept, if the loop cannot write."""
        self.check(name, output=value)
        self._moves.begin(name, value)

    def retune(self, name: str, law: Law) -> None:
        row = self.wiring.index[name]
        self._restart(row)
        stage = next(stage for stage in self._stages if row < stage.span.stop)
        stage.laws.load(row - stage.span.start, law)

    def make_wait(self, name: str) -> None:
        """Have a loop wait for an operator, as for a fault that an earlier bank saw."""
        self._supervisor.make_wait(name)

    def withhold(self, name: str, why: str) -> None:
        """Have a loop write nothing at all until its mode is set. `why` completes "as ..."."""
        self._supervisor.withhold(name, why)

    def stand_by(self, standing_by: bool) -> None:
        """While another gateway has the actuators, track them and write nothing at all."""
        if self._supervisor.stand_by(standing_by):
            self._watch.forgive(np.ones_like(self.rows.idle))
            self._beacons.forget()
            self._continuity.stand_by(standing_by)

    def resync(self) -> None:
        """After a gap in which anything could happen: a loop whose actuator has moved starts over.

        The others go on with their state.
        """
        self._continuity.doubt(slice(None))

    def interrupt(self) -> None:
        """As `resync`, and no law integrates over the ticks skipped before its next step."""
        self.resync()
        self._continuity.was_paused = True
        for stage in self._stages:
            stage.interrupted = True

    def start_over(self) -> None:
        """After another gateway has had the actuators: every loop starts as in a new bank.

        A read-back is not enough to tell. It may lag, and it does not show an outer loop's output.
        """
        self._continuity.start_over()

    def take_over(self, old: "Bank", names: Collection[str]) -> None:
        """Let these rows go on exactly as in `old`. They must be whole chains, defined alike."""
        carry = Carry(self.wiring.rows_of(names), old.wiring.rows_of(names))
        self.rows.take_over(old.rows, carry)
        self._continuity.take_over(old._continuity, carry)
        self._beacons.take_over(old._beacons, carry)
        self._supervisor.take_over(old._supervisor, names, carry)
        self._continuity.standing_by = old._continuity.standing_by
        for stage in self._stages:
            for earlier in old._stages:
                stage.take_over(earlier, carry.within(stage.span, earlier.span))
        for name in old.moves.keys() & names:
            self._moves.begin(name, old.moves[name])
        self._tick = old._tick

    def take_over_outputs(
        self, old: "Bank", outputs: Mapping[str, str], same_pv: Collection[str]
    ) -> None:
        """Let rows that are defined anew go on from their last outputs and setpoints in `old`.

        `outputs` gives, for some of this bank's, the name that `old` has for the same signal.
        The loops in `same_pv` measure what they did there.
        """
        if not outputs:
            return
        succession = Succession(self.wiring, old.wiring, outputs, same_pv)
        succession.carry_setpoints(self.rows, old.rows)
        carry = succession.outputs
        self._continuity.take_over(old._continuity, carry)
        self._continuity.doubt(carry.into)
        self.rows.reset[carry.into] = old._resets()[carry.source]
        carry(self.rows, old.rows, "command_unknown", "parked")
        for name, output in old.moves.items():
            if succession.keeps_output_and_limits(name) and self.target(name) is Mode.MANUAL:
                self.set_output(name, output)
        raised = set(old._beacons.raised())
        self._beacons.answer_for(flag for flag, was in outputs.items() if was in raised)

    def answer_for_flags(self, old: "Bank", is_same: Callable[[str], bool]) -> None:
        """Take on the ready flags that `old` has raised, so that one turned off lowers its own."""
        self._beacons.answer_for(filter(is_same, old._beacons.raised()))

    def step(self, values: ArrayLike, tick: int | None = None) -> Floats:
        """Run one tick. `tick` counts periods, and matters only if some were skipped."""
        self.observe(values)
        return self.compute(tick)

    def observe(self, values: ArrayLike) -> None:
        """The first half of `step`: take the inputs, and see what became of the last writes."""
        rows, signals, watch = self.rows, self._signals, self._watch
        signals[:-1] = values
        good = (signals > self._least) & (signals < self._most)
        if self._too_far.size or np.count_nonzero(good) < len(good):
            self._too_far = np.flatnonzero(~good & (abs(signals) < LARGEST_VALUE))
            signals[~good] = np.nan
        rows.pv, rows.feedforward, rows.schedule, remote = signals[self._sources]
        np.copyto(rows.setpoint, rows.pv, where=np.isnan(rows.setpoint))
        np.copyto(rows.setpoint, remote, where=self._remote_setpoint)

        unconfirmed = self._continuity.observe(signals[self._readbacks], self._stride)
        if np.count_nonzero(unconfirmed):
            for stage in self._stages:
                stage.laws.take_back(unconfirmed[stage.span])
        if self._moves.pending:
            self._moves.end_those_made()
        if self._any_grant:
            rows.denied = (self._grants >= 0) & ~(abs(signals[self._grants]) > 0)
            watch.forgive(rows.denied)
        self._supervisor.notice(good, rows.overflow, watch.failing, watch.echo.astray, rows.denied)

    def decide(self, most_chains: int | None = None) -> bool:
        """Settle the modes of the loops that a change concerns, and say whether all are settled.

        `compute` does this too. A caller with other work can do it first, in small parts.
        """
        if decided := self._supervisor.decide(most_chains):
            rows, which = self.rows, self.wiring.rows_of(decided)
            statuses = [self.status(name) for name in decided]
            self._beacons.ready[which] = np.array([each.ready for each in statuses], dtype=float)
            drives = np.array([each.drive.value for each in statuses])
            self._continuity.doubt(rows.set_drive(which, drives))
        return self._supervisor.settled

    @property
    def wants_commands(self) -> bool:
        """Once the modes are settled: whether `recall` would spare an actuator a step."""
        return bool(self.positioned) and self._continuity.starts_from_a_position

    def recall(self, commands: ArrayLike) -> None:
        """Before `compute`: what each of `positioned` was last sent, NaN where that is unknown.

        A row starts from that value if its position agrees, as a position has an offset. If not,
        it starts from the position; and in manual it writes nothing until the operator moves it.
        """
        by_row = np.full(len(self.wiring.rows), np.nan)
        by_row[self._positioned] = commands
        self._continuity.recall(by_row)

    def compute(self, tick: int | None = None) -> Floats:
        """The second half of `step`."""
        self._stride = 1 if tick is None else max(tick - self._tick, 1)
        if self._stride > 1:
            self.resync()
        self._tick = self._tick + 1 if tick is None else tick
        self.decide()
        sent = self._watch.sent
        with np.errstate(all="ignore"):
            self._continuity.follow()
            if self._moves.pending:
                self._moves.end_those_dropped(lambda name: self.status(name).reason)
            if self._connected:
                self._pass_limits_outward()
            for stage in self._stages:
                if periods := stage.take_turn(self._tick):
                    if stage is not self._stages[0]:
                        self._pass_outputs_inward()
                    sent[stage.span] = stage.step(periods)
        self._watch.accepted[:] = sent
        writes: Floats = sent[self._writers]
        return np.concatenate([writes, self._beacons.step()]) if self._beacons.limits else writes

    def commanded(self) -> Flags:
        """Which of the last step's writes are an operator's move, or go to `on_fault`."""
        by_row = self.rows.falling_back.copy()
        by_row[self._moves.rows()] = True
        return np.concatenate([by_row[self._writers], np.zeros(len(self._beacons.limits), bool)])

    def confirm(self, written: ArrayLike, *, excused: bool = False) -> None:
        """Report what each output was given after rounding, or NaN where its write failed.

        Without this call, the last step's writes count as done. If they are `excused`, as after
        a pause of the caller, one that failed is no fault, and is made good at the next step.
        """
        taken, count = np.asarray(written, dtype=float), len(self._writers)
        self._watch.accepted[self._writers], self._watch.excused = taken[:count], excused
        if len(taken) > count:
            self._beacons.confirm(taken[count:])

    def farewell(self) -> Floats:
        """The last writes before stopping: each ready flag that is up comes down."""
        return np.concatenate([np.full(len(self._writers), np.nan), self._beacons.farewell()])

    def in_effect(self) -> Floats:
        """Each row's output; while its writes fail, the last that was taken."""
        rows = self.rows
        outputs = np.where(self._watch.failing, self._continuity.actuators.held, rows.output)
        outside_limits = rows.parked[self._outer]
        outputs[self._outer[outside_limits]] = rows.setpoint[self._inner[outside_limits]]
        return outputs

    def parts(self) -> Floats:
        """Three rows: the P, I and D part of each law's last output, NaN if it does not run."""
        with np.errstate(all="ignore"):
            parts = np.concatenate([stage.laws.parts() for stage in self._stages], axis=1)
        return np.where(self.rows.running, parts, np.nan)

    def _restart(self, row: int) -> None:
        """Have a law start afresh from its output. At a limit, it stays as far past it."""
        rows = self.rows
        if not rows.restart[row]:
            rows.reset[row] = self._resets()[row]
        rows.restart[row] = True
        self._continuity.doubt(row)

    def _resets(self) -> Floats:
        with np.errstate(all="ignore"):
            resets = np.concatenate([stage.laws.reset() for stage in self._stages])
        return np.where(self.rows.restart, self.rows.reset, resets)

    def _pass_limits_outward(self) -> None:
        """Tell each row which way whatever it drives could not go last time."""
        rows, outer, inner = self.rows, self._outer, self._inner
        high, low = rows.at_high | rows.no_rise, rows.at_low | rows.no_fall
        rows.no_rise, rows.no_fall = abs(self._signals[self._limit_flags]) > 0
        if not np.count_nonzero(high | low | rows.setpoint_high | rows.setpoint_low):
            return
        if self._mixer:
            self._mixer.block(high, low, rows.no_rise, rows.no_fall)
        if inner.size:
            rises = np.concatenate([stage.laws.direction() for stage in self._stages]) >= 0
            rows.no_rise[outer] = (np.where(rises, high, low) | rows.setpoint_high)[inner]
            rows.no_fall[outer] = (np.where(rises, low, high) | rows.setpoint_low)[inner]

    def _pass_outputs_inward(self) -> None:
        rows = self.rows
        if self._inner.size:
            listening = rows.in_cascade[self._inner]
            outer, inner = self._outer[listening], self._inner[listening]
            given = rows.output[outer]
            limited = np.minimum(np.maximum(given, rows.low[outer]), rows.high[outer])
            rows.setpoint[inner] = np.where(rows.idle[outer], given, limited)
        if self._mixer:
            mixed = self._mixer.mix(rows.output, self._signals)
            rows.feedforward[self._valves] = mixed[self._valves]

    def _make_stages(self) -> list[Stage]:
        stages, first = [], 0
        for (_, period), group in groupby(
            self.wiring.rows, key=lambda row: (self.wiring.depth[row.name], row.period)
        ):
            loops = list(group)
            span = slice(first, first := first + len(loops))
            stages.append(Stage(loops, span, ticks_per_step(period, self.period), self.rows))
        return stages

    def _slots_of(self, signals: Iterable[str | None]) -> Indexes:
        return np.array([self._slots[name] if name else -1 for name in signals], dtype=np.intp)

    def _plausible_inputs(self) -> tuple[Floats, Floats]:
        least, most = np.full((2, len(self._signals)), LARGEST_VALUE) * [[-1], [1]]
        ranges = np.array([row.out.plausible for row in self.wiring.rows])
        read = self._readbacks >= 0
        np.maximum.at(least, self._readbacks[read], ranges[read, 0])
        np.minimum.at(most, self._readbacks[read], ranges[read, 1])
        return least, most
