"""Puts a bank's state into words, for the log and the station."""

import logging
from collections.abc import Mapping

import numpy as np

from controllers import Bank, Loop, Mode
from controllers.runtime.status import Cause, Drive, Status
from gateway.config import Config
from gateway.snapshot import RowLabel, RowMode, ScanSnapshot

log = logging.getLogger(__name__)


class Report:
    """Logs each change of mode or reason once."""

    def __init__(self, bank: Bank, config: Config) -> None:
        self._bank = bank
        self._labels = [self._label(row, config) for row in bank.wiring.rows]
        self._modes = [_before_first_scan(row.mode) for row in bank.wiring.rows]
        self._bad_tags: Mapping[str, str] = {}
        self._refused: Mapping[str, str] = {}

    def update(self, bad_tags: Mapping[str, str], refused: Mapping[str, str]) -> None:
        """Take the problems of the reads and writes on which the bank's statuses rest."""
        bank = self._bank
        if not bank.take_news() and (bad_tags, refused) == (self._bad_tags, self._refused):
            return
        self._bad_tags, self._refused = bad_tags, refused
        for number, row in enumerate(bank.wiring.rows):
            status = bank.status(row.name)
            reason = _reason(row, status, bad_tags, refused)
            mode = RowMode(bank.target(row.name).value, status.mode.value, reason)
            if mode != self._modes[number]:
                self._modes[number] = mode
                self._log(row, status, reason, bank.rows.started_from[number])

    def _log(self, row: Loop, status: Status, reason: str | None, start: float) -> None:
        # A decoupler's loops speak for its valves, unless a valve acts alone.
        if not row.is_valve or status.drive is Drive.FALL_BACK:
            because = f": {reason}" if reason else ""
            level = logging.WARNING if reason else logging.INFO
            log.log(level, "loop %s is in %s%s", row.name, status.mode, because)
        limits = row.out.limits
        if status.drive is Drive.RUN and not reason and not limits.low <= start <= limits.high:
            log.warning(
                "%s was at %g, and is moved inside its limits", row.out.to or row.name, start
            )

    def snapshot(self, name: str, cycles: int, overruns: int) -> ScanSnapshot:
        rows = self._bank.rows
        return ScanSnapshot(
            name=name,
            cycles=cycles,
            overruns=overruns,
            labels=self._labels,
            modes=self._modes.copy(),
            bad_tags=dict(self._bad_tags),
            pv=rows.pv.copy(),
            setpoint=np.where(rows.running, rows.working_setpoint, rows.setpoint),
            target_setpoint=rows.setpoint.copy(),
            output=rows.output.copy(),
            limited=(
                rows.running & (rows.at_high | rows.at_low | rows.no_rise | rows.no_fall)
            ).tolist(),
        )

    def _label(self, row: Loop, config: Config) -> RowLabel:
        wiring = self._bank.wiring
        inner = wiring.inner.get(row.name)
        driven = wiring.rows[wiring.index[inner]].pv if inner else row.out.to
        out_unit = config.tags[driven].unit if driven else ""
        if row.is_valve:
            return RowLabel(str(row.out.to), wiring.decoupler_of[row.name].name, "", out_unit)
        return RowLabel(row.name, None, config.tags[str(row.pv)].unit, out_unit)


def _reason(
    row: Loop, status: Status, bad_tags: Mapping[str, str], refused: Mapping[str, str]
) -> str | None:
    if (reason := status.reason) is None:
        return None
    details = {Cause.BAD_INPUT: bad_tags, Cause.WRITE_FAILED: refused}.get(reason.cause, {})
    words = f"{reason}: {details[reason.subject]}" if reason.subject in details else str(reason)
    if status.drive is Drive.FALL_BACK and (why := refused.get(str(row.out.to))):
        return f"{words}; on_fault cannot be written: {why}"
    return words


def _before_first_scan(target: Mode) -> RowMode:
    if target is Mode.OFF:
        return RowMode(target.value, target.value, None)
    return RowMode(target.value, Mode.TRACKING.value, "waiting for the first scan")
