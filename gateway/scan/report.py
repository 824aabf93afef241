"""Puts a bank's state into words, for the log and the station."""

import logging
from collections.abc import Mapping

import numpy as np

from controllers import Loop, Mode
from controllers.runtime.carry import Carry
from controllers.runtime.status import Cause, Drive, Reason, Status
from gateway.ipc.snapshot import MODES
from gateway.links.connection import DownError
from gateway.scan.plan import ScanPlan

log = logging.getLogger(__name__)

_AT_A_TIME = 16
_NOT_YET = "waiting for the first scan"
_SHADOW = "this is a shadow run, so the output is computed and not written"
TOO_FAR = "far outside the limits of its output; if it can be there, give the tag a range"
_CODES = {mode: code for code, mode in enumerate(MODES)}


class Report:
    """Logs each change of mode or reason once. Its work grows with the changes, not the loops."""

    def __init__(self, plan: ScanPlan) -> None:
        self._bank, self._shadow = plan.bank, plan.shadow
        rows = plan.bank.wiring.rows
        self.target = np.array([_CODES[plan.bank.target(row.name)] for row in rows], dtype=np.uint8)
        off = self.target == _CODES[Mode.OFF]
        self.mode = np.where(off, self.target, _CODES[Mode.TRACKING])
        self.reasons = dict.fromkeys(np.flatnonzero(~off).tolist(), _NOT_YET)
        self.scanned = False
        self._remarks: dict[int, str] = {}
        self._bad: Mapping[str, str] = {}
        self._refused: Mapping[str, str] = {}
        self._writer_of = {
            tag: number
            for number, row in enumerate(rows)
            for tag in (row.out.handshake.ready, row.out.handshake.heartbeat)
            if tag
        }
        self._pending: set[int] = set()
        self.paused = False
        """While the statuses are newer than the problems that explain them."""
        self._outages = {str(DownError(device)) for device in plan.devices}

    @property
    def behind(self) -> bool:
        return bool(self._pending) and not self.paused

    @property
    def bad_tags(self) -> dict[str, str]:
        signals = self._refused.keys() & self._writer_of.keys()
        return {tag: f"cannot be written: {self._refused[tag]}" for tag in signals} | {**self._bad}

    def take_over(self, old: "Report", carry: Carry) -> None:
        """Show these rows as they were until the next cycle, and say nothing twice."""
        carry(self, old, "target", "mode")
        for into, source in zip(carry.into.tolist(), carry.source.tolist(), strict=True):
            self.reasons.pop(into, None)
            if source in old.reasons:
                self.reasons[into] = old.reasons[source]
            if source in old._remarks:
                self._remarks[into] = old._remarks[source]
            if source in old._pending:
                self._pending.add(into)
        self._bad = old._bad

    def note(self, bad: Mapping[str, str], refused: Mapping[str, str]) -> None:
        """Take the problems of the reads and writes on which the bank's statuses now rest."""
        self.scanned, self.paused = True, False
        if too_far := self._bank.implausible:
            bad = {**dict.fromkeys(too_far, TOO_FAR), **bad}
        if bad != self._bad or refused != self._refused:
            self._pending.update(self.reasons, self._remarks)
            self._pending.update(self._writer_of[tag] for tag in refused if tag in self._writer_of)
            self._bad, self._refused = bad, refused
        self._pending.update(map(self._bank.wiring.index.__getitem__, self._bank.take_news()))

    def refresh(self, name: str) -> None:
        """Show an operator's change at once, and not only after the next tick."""
        if self.scanned:
            self.note(self._bad, self._refused)
            self.catch_up()
        self._describe(self._bank.wiring.index[name])

    def catch_up(self) -> None:
        """Describe a few of the rows that have changed."""
        for _ in range(min(len(self._pending), _AT_A_TIME)):
            self._describe(self._pending.pop())

    def in_words(self, reason: Reason | str) -> str:
        """With what the device said, for as long as that is known."""
        if isinstance(reason, str):
            return reason
        details = {Cause.BAD_INPUT: self._bad, Cause.WRITE_FAILED: self._refused}
        detail = details.get(reason.cause, {}).get(reason.subject)
        return f"{reason}: {detail}" if detail else str(reason)

    def _describe(self, number: int) -> None:
        row = self._bank.wiring.rows[number]
        status, target = self._bank.status(row.name), self._bank.target(row.name)
        mode, reason = status.mode, self._reason(row, status)
        if target is not Mode.OFF and not self.scanned:
            mode, reason = Mode.TRACKING, _NOT_YET
        elif target is not Mode.OFF and self._shadow and not reason:
            mode, reason = Mode.TRACKING, _SHADOW
        before = MODES[self.mode[number]], self.reasons.pop(number, None)
        self.target[number], self.mode[number] = _CODES[target], _CODES[mode]
        if reason:
            self.reasons[number] = reason
        if self.scanned:
            if (mode, self._gist(reason)) != (before[0], self._gist(before[1])):
                self._log(number, status, before[0], mode, reason)
            self._remark(number, status)

    def _gist(self, reason: str | None) -> str | None:
        """An outage is one fault, though it may hit a write, a read-back and the PV in turn."""
        cause = reason and reason.rpartition(": ")[2]
        return cause if cause in self._outages else reason

    def _reason(self, row: Loop, status: Status) -> str | None:
        if (reason := status.reason) is None:
            return None
        words = self.in_words(reason)
        if status.drive is Drive.FALL_BACK and (why := self._refused.get(str(row.out.to))):
            return f"{words}; on_fault cannot be written: {why}"
        return words

    def _log(self, number: int, status: Status, old: Mode, new: Mode, reason: str | None) -> None:
        row = self._bank.wiring.rows[number]
        about = {"subject": row.name}
        # A decoupler's loops speak for its valves, unless a valve acts alone.
        if not row.is_valve or status.drive is Drive.FALL_BACK:
            is_fault = status.reason and status.reason.cause is not Cause.STANDBY
            log.log(
                logging.WARNING if is_fault else logging.INFO,
                "loop %s is in %s",
                row.name,
                f"{new}: {reason}" if reason else new,
                extra=about | {"field": "actual mode", "old": old.value, "new": new.value},
            )
        start, limits = self._bank.rows.started_from[number], row.out.limits
        if status.drive is Drive.RUN and not reason and (start < limits.low or start > limits.high):
            moved = row.out.to or row.name
            log.warning("%s was at %g, and is moved inside its limits", moved, start, extra=about)

    def _remark(self, number: int, status: Status) -> None:
        """Log the faults that change no mode."""
        row = self._bank.wiring.rows[number]
        signals = filter(None, (row.out.handshake.ready, row.out.handshake.heartbeat))
        refused = ((signal, self._refused.get(signal)) for signal in signals)
        faults = [
            f"{signal} cannot be written: {why}"
            for signal, why in refused
            if why and why not in self._outages  # a link reports those itself
        ]
        if why := self._bad.get(row.pv or ""):
            if status.mode in (Mode.OFF, Mode.MANUAL):
                faults.append(f"pv {row.pv} is bad: {why}")
            elif not faults:
                return  # not over: the loop's reason has taken it up
        before, about = self._remarks.pop(number, None), {"subject": row.name}
        if faults:
            self._remarks[number] = remark = "; ".join(faults)
            if remark != before:
                log.warning("loop %s: %s", row.name, remark, extra=about)
        elif before:
            log.info("loop %s: its tags are good again", row.name, extra=about)
