"""The bank: all loops of a scan, from measurements to writes, with no clock and no I/O."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Flags, Floats, Indexes
from controllers.laws.form import Law
from controllers.runtime.echo import EchoWatch
from controllers.runtime.loop import LARGEST_VALUE, Decoupler, Loop, Mode
from controllers.runtime.mixer import Mixer
from controllers.runtime.modes import TARGET_MODES, Cause, Drive, Status, Supervisor
from controllers.runtime.stage import Rows, Stage
from controllers.runtime.wiring import Wiring, ticks_per_step

_TROUBLES = (Cause.OVERFLOW, Cause.WRITE_FAILED, Cause.NOT_FOLLOWED)


class Bank:
    """Loops that tick together. Every period is a whole multiple of the shortest.

    `step` takes one value for each of `inputs`, NaN for a bad one, and returns one for each of
    `outputs`, NaN for "write nothing". Every other result is finite and within its limits.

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
        self._supervisor = Supervisor(wiring)
        self._stages = self._make_stages()

        self.inputs = tuple(dict.fromkeys(name for row in rows for name in wiring.signals(row)))
        self._slots = {name: slot for slot, name in enumerate(self.inputs)}
        self._signals = np.zeros(len(self.inputs) + 1)  # the last is zero, for inputs a row lacks
        self._pv, self._feedforward, self._schedule, self._setpoint = (
            self._slots_of(row.inputs.get(role) for row in rows)
            for role in ("pv", "feedforward", "schedule", "setpoint")
        )
        self._readback = self._slots_of(wiring.readback(row) for row in rows)
        self._remote_setpoint = np.array([isinstance(row.setpoint, str) for row in rows])
        self.rows.setpoint[:] = [_number_or_nan(row.setpoint) for row in rows]

        writers = [row for row in rows if wiring.readback(row)]
        self.outputs = tuple(str(row.out.to) for row in writers)
        self._writers = self._rows_of(row.name for row in writers)
        self._outer = self._rows_of(wiring.inner)
        self._inner = self._rows_of(map(str, wiring.inner.values()))
        self._members = self._rows_of(name for each in decouplers for name in each.loops)
        self.rows.output[self._members] = 0.0
        self._valves = self._rows_of(name for names in wiring.valves.values() for name in names)
        self._connected = bool(wiring.inner or decouplers)
        self._mixer = Mixer(wiring, decouplers, self._slots) if decouplers else None
        self._echo = EchoWatch([row.out for row in rows], self.period)

        self._chains = wiring.chains()
        self._chain_of = {row.name: n for n, chain in enumerate(self._chains) for row in chain}
        self._chains_reading: defaultdict[str, set[int]] = defaultdict(set)
        for row in rows:
            for signal in wiring.signals(row):
                self._chains_reading[signal].add(self._chain_of[row.name])

        self._tick = -1
        self._good = np.ones(len(self.inputs), dtype=bool)
        self._bad_signals: set[str] = set()
        self._trouble = np.zeros((len(_TROUBLES), len(rows)), dtype=bool)
        self._undecided = set(range(len(self._chains)))
        self._in_cascade = np.zeros(len(rows), dtype=bool)
        self._resync = np.ones(len(rows), dtype=bool)
        self._sent, self._accepted, self._written = np.full((3, len(rows)), np.nan)
        self.revision = 0
        """Rises whenever a status may have changed."""
        for row in rows:
            self.set_mode(row.name, row.mode)

    def status(self, name: str) -> Status:
        """A loop's actual mode as of the last step, and why it is not the target."""
        return self._supervisor.statuses[name]

    def target(self, name: str) -> Mode:
        return self._supervisor.targets[name]

    def set_mode(self, name: str, mode: Mode) -> None:
        row = self.wiring.index[name]
        if mode not in TARGET_MODES:
            raise ValueError(f"{mode} is no target mode; use one of {', '.join(TARGET_MODES)}")
        if mode is Mode.CASCADE and name not in self.wiring.outer:
            raise ValueError(f"{name} cannot be in cascade: no loop drives its setpoint")
        if mode is not self.target(name):
            self._start_over(row)
        self._supervisor.targets[name] = mode
        self._in_cascade[row] = mode is Mode.CASCADE
        self._undecided.add(self._chain_of[name])

    def set_setpoint(self, name: str, value: float) -> None:
        row = self.wiring.index[name]
        limits = self.wiring.rows[row].setpoint_limits
        if self._in_cascade[row] or self._remote_setpoint[row]:
            raise ValueError(f"{name} takes its setpoint from a tag or an outer loop")
        self.rows.setpoint[row] = _within(value, limits.low, limits.high)

    def set_output(self, name: str, value: float) -> None:
        """Move a manual loop's output. The move is dropped, not kept, if the loop cannot write."""
        row, decoupler = self.wiring.index[name], self.wiring.decoupler_of.get(name)
        if self.target(name) is not Mode.MANUAL:
            raise ValueError(f"{name} is not in manual")
        if decoupler and decoupler.interlocked:
            raise ValueError(f"{name} feeds a state-feedback decoupler; move the valves in the DCS")
        self.rows.manual[row] = _within(value, self.rows.low[row], self.rows.high[row])

    def retune(self, name: str, law: Law) -> None:
        row = self.wiring.index[name]
        stage = next(stage for stage in self._stages if row < stage.span.stop)
        stage.laws.load(row - stage.span.start, law)
        self._resync[row] = True

    def resync(self) -> None:
        """Continue every loop from its read-back, as after a gap in which anything could happen."""
        self._start_over(slice(None))

    def step(self, values: ArrayLike, tick: int | None = None) -> Floats:
        """Compute one tick. `tick` counts periods, and matters only if some were skipped."""
        self._tick = self._tick + 1 if tick is None else tick
        with np.errstate(all="ignore"):
            self._take_inputs(np.asarray(values, dtype=float))
            readback = self._signals[self._readback]
            self._review_writes(readback)
            if self._undecided:
                self._decide_modes()
            self._follow(readback)
            if self._connected:
                self._pass_limits_outward()
            self._sent.fill(np.nan)
            for stage in self._stages:
                if stage.take_turn(self._tick):
                    if stage is not self._stages[0]:
                        self._pass_outputs_inward()
                    self._sent[stage.span] = stage.step()
        self._accepted = self._sent.copy()
        writes: Floats = self._sent[self._writers]
        return writes

    def confirm(self, written: ArrayLike) -> None:
        """Report what each output was given after rounding, or NaN where its write failed.

        Without this call, the last step's writes count as done.
        """
        self._accepted[self._writers] = written

    def _take_inputs(self, values: Floats) -> None:
        rows, signals = self.rows, self._signals
        good = abs(values) < LARGEST_VALUE
        signals[:-1] = np.where(good, values, np.nan)
        for slot in np.flatnonzero(good != self._good):
            self._bad_signals ^= {self.inputs[slot]}
            self._undecided |= self._chains_reading[self.inputs[slot]]
        self._good = good
        rows.pv, rows.schedule = signals[self._pv], signals[self._schedule]
        rows.feedforward = signals[self._feedforward]
        np.copyto(rows.setpoint, rows.pv, where=np.isnan(rows.setpoint))
        np.copyto(rows.setpoint, signals[self._setpoint], where=self._remote_setpoint)

    def _review_writes(self, readback: Floats) -> None:
        """Learn what became of the last tick's writes."""
        rows, tried = self.rows, ~np.isnan(self._sent)
        failed = tried & np.isnan(self._accepted)
        np.copyto(self._written, self._accepted, where=tried | rows.idle)
        if np.count_nonzero(lost := failed | self._echo.update(readback, self._written)):
            self._start_over(lost)
        still_failing = np.where(tried, failed, self._trouble[_TROUBLES.index(Cause.WRITE_FAILED)])
        trouble = np.array([rows.overflow, still_failing, self._echo.astray])
        if np.count_nonzero(changed := trouble != self._trouble):
            names = (self.wiring.rows[row].name for row in np.nonzero(changed)[1])
            self._undecided.update(self._chain_of[name] for name in names)
            self._trouble = trouble

    def _decide_modes(self) -> None:
        rows = self.rows
        troubles = {
            self.wiring.rows[row].name: _TROUBLES[kind] for kind, row in np.argwhere(self._trouble)
        }
        before = rows.drive.copy()
        for chain in (self._chains[number] for number in self._undecided):
            self._supervisor.decide(chain, self._bad_signals, troubles)
            for row in chain:
                rows.drive[self.wiring.index[row.name]] = self.status(row.name).drive
        self._undecided.clear()
        self.revision += 1
        # A fall-back goes on from the last output, as the read-back may be the very fault.
        self._resync |= rows.idle | ((rows.drive != before) & (rows.drive != Drive.FALL_BACK))
        np.copyto(rows.working_setpoint, rows.pv, where=~rows.running)
        rows.idle, rows.running = rows.drive == Drive.IDLE, rows.drive == Drive.RUN
        rows.manual[rows.idle] = np.nan

    def _follow(self, readback: Floats) -> None:
        """Put each row that is idle, or has to start over, where its actuator is."""
        rows = self.rows
        np.copyto(rows.working_setpoint, rows.pv, where=~rows.running)
        if np.count_nonzero(follow := self._resync | rows.idle):
            readback[self._members] = np.where(rows.idle, 0.0, rows.output)[self._members]
            readback[self._outer] = rows.working_setpoint[self._inner]
            np.copyto(rows.output, readback, where=follow)
            np.copyto(rows.started_from, readback, where=follow)
            rows.restart |= follow
            self._resync.fill(False)

    def _start_over(self, which: Flags | slice | int) -> None:
        self._resync[which] = True
        self.rows.manual[which] = np.nan

    def _pass_limits_outward(self) -> None:
        """Tell each outer loop which way the rows that it drives could not go last time."""
        rows, outer, inner = self.rows, self._outer, self._inner
        high, low = rows.at_high | rows.no_rise, rows.at_low | rows.no_fall
        rows.no_rise[:] = rows.no_fall[:] = False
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
            listening = self._in_cascade[self._inner]
            outer, inner = self._outer[listening], self._inner[listening]
            given = rows.output[outer]
            limited = np.minimum(np.maximum(given, rows.low[outer]), rows.high[outer])
            rows.setpoint[inner] = np.where(rows.idle[outer], given, limited)
        if self._mixer:
            rows.feedforward[self._valves] = self._mixer.mix(rows.output, self._signals)[
                self._valves
            ]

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


def _number_or_nan(setpoint: float | str | None) -> float:
    return np.nan if setpoint is None or isinstance(setpoint, str) else setpoint


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ValueError(f"{value:g} is outside the limits, {low:g} to {high:g}")
    return value
