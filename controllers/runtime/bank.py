"""The bank: all loops of a scan, from measurements to writes, with no clock and no I/O."""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Flags, Floats, Indexes
from controllers.laws.form import Law
from controllers.runtime.carry import Carry
from controllers.runtime.handshake import Beacons
from controllers.runtime.loop import LARGEST_VALUE, Decoupler, Loop, Mode
from controllers.runtime.mixer import Mixer
from controllers.runtime.rows import Rows
from controllers.runtime.stage import Stage
from controllers.runtime.status import TARGET_MODES, Status
from controllers.runtime.supervisor import Supervisor
from controllers.runtime.wiring import Wiring, ticks_per_step
from controllers.runtime.write_watch import WriteWatch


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
        self._watch = WriteWatch([row.out for row in rows], self.period)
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
        self._readback = np.full(len(rows), np.nan)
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
        self._writers = self._rows_of(row.name for row in writers)
        self._outer = self._rows_of(wiring.inner)
        self._inner = self._rows_of(map(str, wiring.inner.values()))
        self._members = self._rows_of(name for each in decouplers for name in each.loops)
        self.rows.output[self._members] = 0.0
        self._valves = self._rows_of(name for names in wiring.valves.values() for name in names)
        self._connected = bool(wiring.inner or decouplers or self._any_flag)
        self._mixer = Mixer(wiring, decouplers, self._slots) if decouplers else None

        self._tick = -1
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
            self._start_over(row)
        self._supervisor.set_target(name, mode)
        self.rows.in_cascade[row] = mode is Mode.CASCADE

    def set_setpoint(self, name: str, value: float) -> None:
        self.check(name, setpoint=value)
        self.rows.setpoint[self.wiring.index[name]] = value

    def set_output(self, name: str, value: float) -> None:
        """Move a manual loop's output. The move is dropped, not kept, if the loop cannot write."""
        self.check(name, output=value)
        self.rows.manual[self.wiring.index[name]] = value

    def retune(self, name: str, law: Law) -> None:
        row = self.wiring.index[name]
        stage = next(stage for stage in self._stages if row < stage.span.stop)
        stage.laws.load(row - stage.span.start, law)
        self.rows.resync[row] = True

    def make_wait(self, name: str) -> None:
        """Have a loop wait for an operator, as for a fault that an earlier bank saw."""
        self._supervisor.make_wait(name)

    def stand_by(self, standing_by: bool) -> None:
        """While another gateway has the actuators, track them and write nothing at all."""
        if self._supervisor.stand_by(standing_by):
            self._watch.forgive(np.ones_like(self.rows.idle))
            self._beacons.forget()

    def resync(self) -> None:
        """Continue every loop from its read-back, as after a gap in which anything could happen."""
        self._start_over(slice(None))

    def take_over(self, old: "Bank", names: Collection[str]) -> None:
        """Let these rows go on exactly as in `old`. They must be whole chains, defined alike."""
        carry = Carry(self._rows_of(names), old._rows_of(names))
        self.rows.take_over(old.rows, carry)
        self._watch.take_over(old._watch, carry)
        self._beacons.take_over(old._beacons, carry)
        self._supervisor.take_over(old._supervisor, names, carry)
        for stage in self._stages:
            for earlier in old._stages:
                stage.take_over(earlier, carry.within(stage.span, earlier.span))
        self._tick = old._tick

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
        good = abs(signals) < LARGEST_VALUE
        signals[~good] = np.nan
        rows.pv, rows.feedforward, rows.schedule, remote = signals[self._sources]
        np.copyto(rows.setpoint, rows.pv, where=np.isnan(rows.setpoint))
        np.copyto(rows.setpoint, remote, where=self._remote_setpoint)
        self._readback = signals[self._readbacks]

        if np.count_nonzero(lost := watch.review(self._readback, rows.idle)):
            self._start_over(lost)
        if self._any_grant:
            rows.denied = (self._grants >= 0) & ~(abs(signals[self._grants]) > 0)
            watch.forgive(rows.denied)
        self._supervisor.notice(good, rows.overflow, watch.failing, watch.echo.astray, rows.denied)

    def decide(self, most_chains: int | None = None) -> bool:
        """Settle the modes of the loops that a change concerns, and say whether all are settled.

        `compute` does this too. A caller with other work can do it first, in small parts.
        """
        if decided := self._supervisor.decide(most_chains):
            rows, which = self.rows, self._rows_of(decided)
            statuses = [self.status(name) for name in decided]
            self._beacons.ready[which] = np.array([each.ready for each in statuses], dtype=float)
            rows.set_drive(which, np.array([each.drive.value for each in statuses]))
        return self._supervisor.settled

    def compute(self, tick: int | None = None) -> Floats:
        """The second half of `step`."""
        self._tick = self._tick + 1 if tick is None else tick
        self.decide()
        sent = self._watch.sent
        with np.errstate(all="ignore"):
            self._follow()
            if self._connected:
                self._pass_limits_outward()
            for stage in self._stages:
                if stage.take_turn(self._tick):
                    if stage is not self._stages[0]:
                        self._pass_outputs_inward()
                    sent[stage.span] = stage.step()
        self._watch.accepted[:] = sent
        writes: Floats = sent[self._writers]
        return np.concatenate([writes, self._beacons.step()]) if self._beacons.limits else writes

    def confirm(self, written: ArrayLike) -> None:
        """Report what each output was given after rounding, or NaN where its write failed.

        Without this call, the last step's writes count as done.
        """
        self._watch.accepted[self._writers] = np.asarray(written)[: len(self._writers)]

    def farewell(self) -> Floats:
        """The last writes before stopping: each ready flag that is up comes down."""
        return np.concatenate([np.full(len(self._writers), np.nan), self._beacons.farewell()])

    def parts(self) -> Floats:
        """Three rows: the P, I and D part of each law's last output, NaN if it does not run."""
        with np.errstate(all="ignore"):
            parts = np.concatenate([stage.laws.parts() for stage in self._stages], axis=1)
        return np.where(self.rows.running, parts, np.nan)

    def _follow(self) -> None:
        """Put each row that is idle, or has to start over, where its actuator is."""
        rows, readback = self.rows, self._readback
        np.copyto(rows.working_setpoint, rows.pv, where=~rows.ran)
        rows.ran[:] = rows.running
        if np.count_nonzero(follow := rows.resync | rows.idle):
            readback[self._members] = np.where(rows.idle, 0.0, rows.output)[self._members]
            readback[self._outer] = rows.working_setpoint[self._inner]
            np.copyto(rows.output, readback, where=follow)
            np.copyto(rows.started_from, readback, where=follow)
            rows.restart |= follow
            rows.resync.fill(False)

    def _start_over(self, which: Flags | slice | int) -> None:
        self.rows.resync[which] = True
        self.rows.manual[which] = np.nan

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

    def _rows_of(self, names: Iterable[str]) -> Indexes:
        return np.array([self.wiring.index[name] for name in names], dtype=np.intp)
