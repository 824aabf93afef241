"""Changes by operators: made in the banks, logged, and kept as settings."""

import json
import logging
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from controllers import Bank, Loop, Mode
from controllers.runtime.status import Drive
from gateway.config import Config
from gateway.config.gains import retuned
from gateway.messages import Change, RefusalError
from gateway.scan.program import Program
from gateway.state.settings import Setting, Settings, basis_of

log = logging.getLogger(__name__)

_FIELDS = ("controller", "mode", "setpoint", "waiting")
"""In the order in which they are restored."""


def loop_in(bank: Bank, name: str) -> Loop:
    return bank.wiring.rows[bank.wiring.index[name]]


def restore(
    settings: Settings, config: Config, banks: Mapping[str, Bank], kept: Settings
) -> Iterator[str | None]:
    """Put into `banks`, and into `kept`, each setting that still counts.

    Yields after each setting: None, or why it is dropped.
    """
    for (name, field), setting in sorted(settings.items(), key=lambda each: _rank(each[0][1])):
        dropped = f"the saved {field} of {name}, {json.dumps(setting.value)}, is dropped"
        if name not in config.designs:
            yield f"{dropped}: the file has no such loop"
            continue
        loop = loop_in(bank := banks[name], name)
        try:
            if setting.basis != basis_of(config, loop, field, setting.value):
                raise ValueError("the file has changed since, and wins")
            _apply(bank, loop, field, setting.value)
        except (ValueError, TypeError) as error:
            yield f"{dropped}: {error}"
        else:
            kept[name, field] = setting
            yield None


def _rank(field: str) -> int:
    return _FIELDS.index(field) if field in _FIELDS else len(_FIELDS)


def _apply(bank: Bank, loop: Loop, field: str, value: Any) -> None:
    match field:
        case "controller":
            bank.retune(loop.name, retuned(loop, value)[0].law)
        case "mode":
            bank.set_mode(loop.name, Mode(value))
        case "setpoint":
            bank.set_setpoint(loop.name, float(value))
        case "waiting":
            bank.make_wait(loop.name)
        case _:
            raise ValueError("this version knows no such setting")


def _undo(bank: Bank, loop: Loop, field: str) -> None:
    """Go back to what the file says."""
    match field:
        case "controller":
            bank.retune(loop.name, loop.law)
        case "setpoint":
            fixed = loop.setpoint if isinstance(loop.setpoint, float) else math.nan
            bank.rows.setpoint[bank.wiring.index[loop.name]] = fixed
        case _:
            bank.set_mode(loop.name, loop.mode)  # which also ends a waiting


class Operations:
    def __init__(self) -> None:
        self.settings: Settings = {}
        self.revision = 0
        self._config: Config
        self._programs: list[Program] = []
        self._program_of: dict[str, Program] = {}
        self._waiting: set[str] = set()
        self._unpinned: list[str] = []
        self._offered: dict[str, Settings] = {}

    def start_over(self, config: Config, programs: Iterable[Program], settings: Settings) -> None:
        """For programs into which `settings` have been restored."""
        self._config, self._programs, self.settings = config, list(programs), settings
        self._program_of = {}
        for program in self._programs:
            self._program_of |= dict.fromkeys(program.bank.wiring.index, program)
        self._waiting = {name for name, field in settings if field == "waiting"}
        self._unpinned = [loop.name for loop in config.loops if loop.setpoint is None]
        self._offered = {}
        self.revision += 1

    def note_waiting(self) -> None:
        """A restart must not release a loop that waits for an operator."""
        waiting = {name for program in self._programs for name in program.bank.waiting}
        for name in waiting ^ self._waiting:
            self._keep(name, "waiting", name in waiting or None)
        self._waiting = waiting

    def pin_setpoints(self) -> None:
        """An inner loop without a setpoint takes its first PV, and a standby would take its own."""
        for name in self._unpinned:
            bank = self._program_of[name].bank
            if (name, "setpoint") not in self.settings and bank.target(name) is not Mode.CASCADE:
                self._pin_setpoint(bank, name)

    def adopt(self, name: str, settings: Settings, who: str) -> None:
        """Make these all the settings of a loop, on a standby."""
        old = {key: self.settings.pop(key) for f in _FIELDS if (key := (name, f)) in self.settings}
        program, kept = self._program_of.get(name), Settings()
        banks = {name: program.bank} if program else {}
        for _, field in old:
            _undo(banks[name], loop_in(banks[name], name), field)
        dropped = [*filter(None, restore(settings, self._config, banks, kept))]
        if dropped and self._offered.get(name) != settings:
            log.warning("from %s: %s", who, "; ".join(dropped))
            self._offered[name] = settings
        self.settings |= kept
        (self._waiting.add if (name, "waiting") in kept else self._waiting.discard)(name)
        for key in [key for key in old | kept if old.get(key) != kept.get(key)]:
            self.revision += 1
            before, now = (each[key].value if key in each else None for each in (old, kept))
            _record_adoption(who, *key, before, now)
        if program:
            program.bank.decide()
            program.report.refresh(name)

    def change(self, change: Change) -> None:
        """All of it, or none and a RefusalError."""
        if time.monotonic() > change.expires:
            raise RefusalError(503, "the change took too long to reach the scan process")
        program = self._program_of[name := change.loop]
        bank, loop = program.bank, loop_in(program.bank, name)
        try:
            bank.check(name, change.mode, change.setpoint, change.output)
            tuned = retuned(loop, change.controller) if change.controller else None
        except ValueError as error:
            raise RefusalError(422, str(error)) from None
        if change.output is not None:
            _require_actuator(program, name, change.mode or bank.target(name))

        row = bank.wiring.index[name]
        if tuned:
            saved = self.settings.get((name, "controller"))
            old = saved.value if saved else self._config.designs[name].controller
            bank.retune(name, tuned[0].law)
            self._keep(name, "controller", new := tuned[1])
            for key in [key for key in new if new[key] != old.get(key)] or ["kind"]:
                _record(change, key, old.get(key), new[key])
        if change.mode:
            self._set_mode(change, bank, change.mode)
        if change.setpoint is not None:
            _record(change, "setpoint", bank.rows.setpoint[row].item(), change.setpoint)
            bank.set_setpoint(name, change.setpoint)
            self._keep(name, "setpoint", change.setpoint)
        if change.output is not None:
            _record(change, "output", bank.rows.output[row].item(), change.output)
            bank.set_output(name, change.output)
        program.report.refresh(name)

    def _set_mode(self, change: Change, bank: Bank, mode: Mode) -> None:
        loop = loop_in(bank, name := change.loop)
        _record(change, "mode", (old := bank.target(name)).value, mode.value)
        bank.set_mode(name, mode)
        bank.decide()
        self._keep(name, "mode", mode.value)
        if mode is Mode.CASCADE:
            self._keep(name, "setpoint", None)
        elif old is Mode.CASCADE and not isinstance(loop.setpoint, str):
            # It stays where the outer loop left it, so a restart must not go back to the file's.
            self._pin_setpoint(bank, name)

    def _pin_setpoint(self, bank: Bank, name: str) -> None:
        if math.isfinite(setpoint := bank.rows.setpoint[bank.wiring.index[name]].item()):
            limits = loop_in(bank, name).setpoint_limits
            self._keep(name, "setpoint", min(max(setpoint, limits.low), limits.high))

    def _keep(self, name: str, field: str, value: object) -> None:
        self.revision += 1
        if value is None:
            self.settings.pop((name, field), None)
        else:
            loop = loop_in(self._program_of[name].bank, name)
            self.settings[name, field] = Setting(value, basis_of(self._config, loop, field, value))


def _require_actuator(program: Program, name: str, mode: Mode) -> None:
    """An output is for now. One that cannot be written now is refused, not kept for later."""
    status = program.bank.preview(name, mode)
    if not program.report.scanned:
        raise RefusalError(409, f"{name} cannot move its output before its first scan")
    if status.reason or status.drive is not Drive.HOLD:
        raise RefusalError(409, f"{name} cannot move its output: {status.reason}")


def _record(change: Change, field: str, old: object, new: object) -> None:
    old = None if isinstance(old, float) and not math.isfinite(old) else old
    log.info(
        "%s changed the %s of %s from %s to %s",
        *(change.who, field, change.loop, _shown(old), _shown(new)),
        extra={"who": change.who, "subject": change.loop, "field": field, "old": old, "new": new},
    )


def _record_adoption(who: str, loop: str, field: str, old: object, new: object) -> None:
    text = f"the {field} of {loop} is {'that of the file' if new is None else _shown(new)}"
    if field == "waiting":
        text = f"{loop} {'waits' if new else 'no longer waits'} for an operator"
    about = {"who": who, "subject": loop, "field": field, "old": old, "new": new}
    log.info("%s, as on %s", text, who, extra=about)


def _shown(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else "none" if value is None else str(value)
