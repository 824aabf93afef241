"""Finds loops that say they control, while their output does not answer a standing error.

It compares PV, setpoint and output with the law on paper, so it needs no knowledge of the cause.
"""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np

from controllers import Limits, Loop
from controllers.arrays import Flags, Floats
from controllers.runtime import RowMap, Stateful
from gateway.config.gains import retuned
from gateway.station.history.integral_action import StandingError, direction, least_move
from gateway.station.history.samples import is_closed
from gateway.station.state import SELECTED, STALE_AFTER, Latest, Span, span_of

log = logging.getLogger(__name__)

_LEAST_SECONDS, _LEAST_PERIODS = 30.0, 10
# Shares of the shortest window.
_SMOOTHING, _LONGEST_FLAP = 1 / 6, 1 / 3
# A share of the PV's span.
_NEGLIGIBLE_ERROR = 0.005
_ROUNDING_ERROR = 1e-9
# Shares of the output's span.
_NOTICEABLE_MOVE, _STILL_BAND, _RECOVERY_BAND = 0.02, 0.01, 0.001
_SHORTFALL = 10
"""A stalled output has moved this many times less than it should have."""
_VERDICT_SPACING = 1.2
_VERDICTS_A_POLL = 20
_STAND_INS = "predicted_pv", "filtered_pv"
"""The signals that a law sees in place of the PV. Each is made of those before it."""
_NO_LIMITS = Limits()
_PV, _SETPOINT, _OUTPUT = range(3)


class _Windows(Stateful):
    """For each loop, the time in which its error has stood and its output has been still."""

    state = (
        *("seconds", "error_integral", "last_verdict", "lowest", "highest", "stalled"),
        *("recovery_band", "smooth_error", "interrupted_for", "output_span"),
    )

    def __init__(self, loops: int) -> None:
        self.seconds, self.error_integral, self.last_verdict = np.zeros((3, loops))
        self.lowest, self.highest = np.full((2, 3, loops), np.nan)
        """Three rows each: PV, setpoint and output."""
        self.stalled = np.zeros(loops, dtype=bool)
        self.recovery_band = np.zeros(loops)
        # These outlast a window.
        self.smooth_error, self.interrupted_for = np.zeros((2, loops))
        self.output_span = np.zeros(loops)
        """Where the file gives none, the largest output so far."""

    def extend(self, which: Flags, seconds: float, signals: Floats, error: Floats) -> None:
        self.seconds += seconds * which
        self.error_integral += seconds * np.where(which, error, 0.0)
        seen = np.where(which, signals, np.nan)
        np.fmin(self.lowest, seen, out=self.lowest)
        np.fmax(self.highest, seen, out=self.highest)

    def restart(self, which: Flags) -> None:
        for sums in self.seconds, self.error_integral, self.last_verdict:
            np.copyto(sums, 0.0, where=which)
        for extremes in self.lowest, self.highest:
            np.copyto(extremes, np.nan, where=which)
        self.stalled &= ~which


class StallWatch:
    """Arrays pick the suspects. Only their laws are looked at, a few on each poll."""

    def __init__(self, latest: Latest) -> None:
        self.stalled: set[str] = set()
        self._latest, self._last_update = latest, latest.received
        self._loops: list[Loop] = []
        self._columns: dict[str, int] = {}
        self._retunings: dict[str, Any] = {}
        self._windows = _Windows(0)
        self._arrange()

    def update(self) -> None:
        """Take the latest snapshot."""
        latest = self._latest
        if latest.layout is not self._layout:
            self._arrange()
        if latest.snapshot.settings is not None:
            self._take_retunings()
        # A pause of either process is no evidence.
        seconds = min(latest.received - self._last_update, STALE_AFTER)
        self._last_update = latest.received
        self._watch(seconds)
        for column in self._suspects():
            self._judge(column)

    def _arrange(self) -> None:
        """Loops that a reload has left as they were keep their windows."""
        latest, old_loops, old_columns = self._latest, self._loops, self._columns
        self._layout = latest.layout
        self._loops = loops = [latest.loops[name] for name in latest.places]
        self._columns = {loop.name: column for column, loop in enumerate(loops)}
        unchanged = [
            name
            for name, column in old_columns.items()
            if latest.loops.get(name) == old_loops[column]
        ]
        old, self._windows = self._windows, _Windows(len(loops))
        kept = set(unchanged)
        RowMap.by_key([x if x in kept else None for x in self._columns], [*old_columns]).copy_state(
            self._windows, old
        )
        for name in sorted(self.stalled.difference(unchanged)):
            self._end(name, "a reload has changed or removed it")

        periods = np.array([loop.period for loop in loops])
        self._shortest = np.maximum(_LEAST_SECONDS, _LEAST_PERIODS * periods)
        self._pv_spans = _widths([latest.pv_ranges[loop.name] for loop in loops])
        output_spans = _widths([_output_range(latest, loop) for loop in loops])
        self._unbounded = np.isnan(output_spans)
        np.copyto(self._windows.output_span, output_spans, where=~self._unbounded)
        self._gaps = np.array([loop.gap for loop in loops])
        reach = [loop.ratio.limits if loop.ratio else _NO_LIMITS for loop in loops]
        self._reach = np.array([[each.low for each in reach], [each.high for each in reach]])
        self._directions = np.zeros(len(latest.labels))
        """By row, of the loops that pass a selector."""
        self._find_directions(latest.selections.loop_rows.tolist())

    def _find_directions(self, rows: Iterable[int]) -> None:
        latest = self._latest
        for row in rows:
            try:
                way = direction(self._in_force(latest.loops[latest.labels[row].name]))
            except ValueError:  # the gains are from before a reload, and about to be dropped
                way = 0
            self._directions[row] = way

    def _take_retunings(self) -> None:
        """A window says nothing about a law that was not in force."""
        before, settings = self._retunings, self._latest.settings
        self._retunings = now = {
            name: each.value for (name, field), each in settings.items() if field == "controller"
        }
        changed = np.zeros(len(self._loops), dtype=bool)
        for name in (now.keys() | before.keys()) & self._columns.keys():
            changed[self._columns[name]] = now.get(name) != before.get(name)
        self._restart((changed, "its gains have changed"))
        self._find_directions(np.flatnonzero(self._latest.is_loop)[changed].tolist())

    def _watch(self, seconds: float) -> None:
        """Extend or restart each window."""
        latest, windows = self._latest, self._windows
        fields = "pv", "setpoint", "output", "target", "mode", "limited"
        columns = np.array([latest.column(field)[latest.is_loop] for field in fields])
        signals, (pv, setpoint, output, target, mode, limited) = columns[:3], columns
        error = self._as_the_laws_see(pv, setpoint)
        should_control = is_closed(target) & (latest.role == "active")
        controls = should_control & is_closed(mode) & np.isfinite(error + output)

        windows.interrupted_for = np.where(controls, 0.0, windows.interrupted_for + seconds)
        share = -np.expm1(-seconds / (_SMOOTHING * self._shortest))
        windows.smooth_error += np.where(controls, share * (error - windows.smooth_error), 0.0)
        np.fmax(windows.output_span, abs(output), out=windows.output_span, where=self._unbounded)
        windows.extend(controls, seconds, signals, error)

        pv_spans = np.where(np.isnan(self._pv_spans), abs(setpoint), self._pv_spans)
        standing = windows.smooth_error * np.sign(windows.error_integral) > np.maximum(
            _NEGLIGIBLE_ERROR * pv_spans, _ROUNDING_ERROR
        )
        band = np.where(windows.stalled, windows.recovery_band, _STILL_BAND * windows.output_span)
        interrupted = windows.interrupted_for > _LONGEST_FLAP * self._shortest
        self._restart(
            (~should_control | interrupted, "it is not in control"),
            (windows.highest[_OUTPUT] - windows.lowest[_OUTPUT] > band, "its output moves"),
            (controls & (limited > 0), "its output is limited"),
            (controls & self._rightly_waiting(error), "it is not selected"),
            (controls & ~standing, "its error has gone"),
        )

    def _as_the_laws_see(self, pv: Floats, setpoint: Floats) -> Floats:
        """Changes both in place, and returns the error that is left beyond the gap."""
        latest = self._latest
        for name in filter(latest.signals.__contains__, _STAND_INS):
            seen = latest.signal(name)[latest.is_loop]
            np.copyto(pv, seen, where=~np.isnan(seen + pv))
        np.clip(setpoint, self._reach[0], self._reach[1], out=setpoint)
        error = setpoint - pv
        return np.asarray(error - np.clip(error, -self._gaps, self._gaps))

    def _rightly_waiting(self, error: Floats) -> Flags:
        latest, push = self._latest, self._directions.copy()
        if SELECTED not in latest.signals:
            return np.zeros(len(error), dtype=bool)
        push[latest.is_loop] *= error
        chosen, limited = latest.signal(SELECTED), latest.column("limited") > 0
        waiting = latest.selections.rightly_waiting(chosen, push, latest.column("output"), limited)
        return np.asarray(waiting[latest.is_loop])

    def _suspects(self) -> list[int]:
        """The longest overdue first, so that many loops with an offset cannot crowd one out."""
        windows = self._windows
        due = np.maximum(self._shortest, _VERDICT_SPACING * windows.last_verdict)
        waiting = np.flatnonzero((windows.seconds >= due) & ~windows.stalled)
        if len(waiting) > _VERDICTS_A_POLL:
            time_left = (due - windows.seconds)[waiting]
            waiting = waiting[np.argpartition(time_left, _VERDICTS_A_POLL)[:_VERDICTS_A_POLL]]
        return list(map(int, waiting))

    def _restart(self, *causes: tuple[Flags, str]) -> None:
        stalled = self._windows.stalled.copy()
        self._windows.restart(np.logical_or.reduce([which for which, _ in causes]))
        for column in np.flatnonzero(stalled & ~self._windows.stalled).tolist():
            self._end(self._loops[column].name, next(why for which, why in causes if which[column]))

    def _judge(self, column: int) -> None:
        windows, loop = self._windows, self._loops[column]
        windows.last_verdict[column] = seconds = float(windows.seconds[column])
        output_span = float(windows.output_span[column])
        ranges = windows.highest[:, column] - windows.lowest[:, column]
        error = StandingError(
            seconds,
            mean=abs(windows.error_integral[column]) / seconds,
            last=abs(windows.smooth_error[column]),
            swing=ranges[_PV] + ranges[_SETPOINT],
        )
        try:
            expected = least_move(self._in_force(loop), error, output_span)
        except ValueError as problem:  # one odd law must not take the station down
            log.warning("%s cannot be watched: %s", loop.name, problem, extra={"subject": "stalls"})
            return
        if expected > max(_NOTICEABLE_MOVE * output_span, _SHORTFALL * ranges[_OUTPUT]):
            windows.stalled[column] = True
            windows.recovery_band[column] = max(_RECOVERY_BAND * output_span, 2 * ranges[_OUTPUT])
            self.stalled.add(loop.name)
            log.warning(
                "%s is stalled: for %.0f s its output has stayed at %.6g against an error of %.4g",
                *(loop.name, seconds, windows.highest[_OUTPUT, column], error.mean),
                extra={"subject": loop.name},
            )

    def _in_force(self, loop: Loop) -> Loop:
        table = self._retunings.get(loop.name)
        spans = self._latest.config.spans_of(loop)
        return loop if table is None else retuned(loop, spans, table)[0]

    def _end(self, name: str, why: str) -> None:
        self.stalled.remove(name)
        log.info("%s is no longer stalled: %s", name, why, extra={"subject": name})


def _output_range(latest: Latest, loop: Loop) -> Span | None:
    limits, inner = latest.out_limits(loop.name), latest.loops.get(loop.out.to or "")
    if limits or not inner:
        return limits
    return span_of(inner.setpoint_limits) if inner.ratio else latest.pv_ranges[inner.name]


def _widths(spans: list[Span | None]) -> Floats:
    return np.array([abs(ends[1] - ends[0]) if ends else np.nan for ends in spans])
