"""Puts a bank's state into words, for the log and the station."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controllers import Mode
from controllers.runtime import Cause, Drive, Outlet, Reason, Stateful, Status
from gateway.ipc.snapshot import MODES
from gateway.links.connection import DownError
from gateway.scan.plan import ScanPlan

log = logging.getLogger(__name__)

_AT_A_TIME = 16
_NOT_YET = "waiting for the first scan"
_SHADOW = "this is a shadow run, so the output is computed and not written"
TOO_FAR = "far outside the limits of its output; if it can be there, give the tag a range"
_CODES = {mode: code for code, mode in enumerate(MODES)}


class _TagProblems(NamedTuple):
    """It is carried whole, as it is not keyed by loop."""

    bad: Mapping[str, str]


class Report(Stateful):
    """Logs each change of mode or reason once. Its work grows with the changes, not the loops.

    After a reload it shows the rows as they were until the next cycle, and says nothing twice.
    """

    state = "target", "mode", "_reasons", "_remarks", "_pending", "_known"

    def __init__(self, plan: ScanPlan) -> None:
        self._bank, self._graph, self._shadow = plan.bank, plan.bank.graph, plan.shadow
        names = [*self._graph.index]
        self.target = np.array([_CODES[plan.bank.target(name)] for name in names], dtype=np.uint8)
        off = self.target == _CODES[Mode.OFF]
        self.mode = np.where(off, self.target, _CODES[Mode.TRACKING])
        self._reasons = {names[row]: _NOT_YET for row in np.flatnonzero(~off).tolist()}
        self.scanned = False
        self._remarks: dict[str, str] = {}
        self._known = _TagProblems({})
        self._refused: Mapping[str, str] = {}
        self._writer_of = {
            tag: row.name
            for row in self._graph.outlets
            for tag in (row.out.handshake.ready, row.out.handshake.heartbeat)
            if tag
        }
        self._pending: set[str] = set()
        self.paused = False
        """While the statuses are newer than the problems that explain them."""
        self._outages = {str(DownError(device)) for device in plan.devices}

    @property
    def behind(self) -> bool:
        return bool(self._pending) and not self.paused

    @property
    def bad_tags(self) -> dict[str, str]:
        signals = self._refused.keys() & self._writer_of.keys()
        return {tag: f"cannot be written: {self._refused[tag]}" for tag in signals} | {
            **self._known.bad
        }

    def all_reasons(self) -> dict[int, str]:
        """By row, with those of the loops that are not selected."""
        passed_over = {name: str(why) for name, why in self._bank.indications.remarks().items()}
        return {self._graph.index[x]: why for x, why in (passed_over | self._reasons).items()}

    def note(self, bad: Mapping[str, str], refused: Mapping[str, str]) -> None:
        """Take the problems of the reads and writes on which the bank's statuses now rest."""
        self.scanned, self.paused = True, False
        if too_far := self._bank.implausible:
            bad = {**dict.fromkeys(too_far, TOO_FAR), **bad}
        if bad != self._known.bad or refused != self._refused:
            self._pending.update(self._reasons, self._remarks)
            self._pending.update(self._writer_of[tag] for tag in refused if tag in self._writer_of)
            self._known, self._refused = _TagProblems(bad), refused
        self._pending.update(self._bank.take_news())

    def refresh(self, name: str) -> None:
        """Show an operator's change at once, and not only after the next tick."""
        if self.scanned:
            self.note(self._known.bad, self._refused)
            self.catch_up()
        self._describe(name)

    def catch_up(self) -> None:
        """Describe a few of the rows that have changed."""
        for _ in range(min(len(self._pending), _AT_A_TIME)):
            self._describe(self._pending.pop())

    def in_words(self, reason: Reason | str) -> str:
        """With what the device said, for as long as that is known."""
        if isinstance(reason, str):
            return reason
        details = {Cause.BAD_INPUT: self._known.bad, Cause.WRITE_FAILED: self._refused}
        detail = details.get(reason.cause, {}).get(reason.subject)
        return f"{reason}: {detail}" if detail else str(reason)

    def _describe(self, name: str) -> None:
        row, number = self._graph[name], self._graph.index[name]
        status, target = self._bank.mode_status(name), self._bank.target(name)
        mode, reason = status.mode, self._reason(row, status)
        if target is not Mode.OFF and not self.scanned:
            mode, reason = Mode.TRACKING, _NOT_YET
        elif target is not Mode.OFF and self._shadow and not reason:
            mode, reason = Mode.TRACKING, _SHADOW
        before = MODES[self.mode[number]], self._reasons.pop(name, None)
        self.target[number], self.mode[number] = _CODES[target], _CODES[mode]
        if reason:
            self._reasons[name] = reason
        if self.scanned:
            if (mode, self._gist(reason)) != (before[0], self._gist(before[1])):
                self._log(row, status, before[0], mode, reason)
            self._remark(row, status)

    def _gist(self, reason: str | None) -> str | None:
        """An outage is one fault, though it may hit a write, a read-back and the PV in turn."""
        cause = reason and reason.rpartition(": ")[2]
        return cause if cause in self._outages else reason

    def _reason(self, row: Outlet, status: Status) -> str | None:
        if (reason := status.reason) is None:
            return None
        words = self.in_words(reason)
        if status.drive is Drive.FALL_BACK and (why := self._refused.get(str(row.out.to))):
            return f"{words}; on_fault cannot be written: {why}"
        if status.mode is Mode.FAULT and self._switches_off(row):
            return f"{words}; its pulse goes off if it can be written"
        return words

    def _switches_off(self, row: Outlet) -> bool:
        ends = [self._graph[name] for name in (row.name, *self._graph.downstream(row.name))]
        paused = (x for x in ends if self._bank.mode_status(x.name).drive is Drive.PAUSE)
        return any(each.out.pulse for each in paused)

    def _log(self, row: Outlet, status: Status, old: Mode, new: Mode, reason: str | None) -> None:
        about = {"subject": row.name}
        # A junction's loops speak for its valves, unless a valve acts alone.
        if row.loop or status.drive is Drive.FALL_BACK:
            is_fault = status.reason and status.reason.cause is not Cause.STANDBY
            log.log(
                logging.WARNING if is_fault else logging.INFO,
                "loop %s is in %s",
                row.name,
                f"{new}: {reason}" if reason else new,
                extra=about | {"field": "actual mode", "old": old.value, "new": new.value},
            )
        start = self._bank.indications.start_outside_limits(row.name)
        if status.drive is Drive.RUN and not reason and start is not None:
            moved = row.out.to or row.name
            log.warning("%s was at %g, and is moved inside its limits", moved, start, extra=about)

    def _remark(self, row: Outlet, status: Status) -> None:
        """Log the faults that change no mode."""
        signals = filter(None, (row.out.handshake.ready, row.out.handshake.heartbeat))
        refused = ((signal, self._refused.get(signal)) for signal in signals)
        faults = [
            f"{signal} cannot be written: {why}"
            for signal, why in refused
            if why and why not in self._outages  # a link reports those itself
        ]
        if why := self._known.bad.get(pv := row.inputs.get("pv", "")):
            if status.mode in (Mode.OFF, Mode.MANUAL):
                faults.append(f"pv {pv} is bad: {why}")
            elif not faults:
                return  # not over: the loop's reason has taken it up
        before, about = self._remarks.pop(row.name, None), {"subject": row.name}
        if faults:
            self._remarks[row.name] = remark = "; ".join(faults)
            if remark != before:
                log.warning("loop %s: %s", row.name, remark, extra=about)
        elif before:
            log.info("loop %s: its tags are good again", row.name, extra=about)
