"""Changes by operators: made in the banks, logged, and kept as settings."""

import logging
import math
from collections.abc import Iterable
from typing import Any

from controllers import Bank, Mode
from controllers.runtime import Drive
from gateway.config import Config
from gateway.config.gains import retuned
from gateway.config.retuning import differences
from gateway.ipc.messages import Change, Refusal, RefusalError
from gateway.scan.program import Program
from gateway.service.restoring import FIELDS, UNREAD, WAITS, restore, undo, why_dropped
from gateway.storage.settings import MovedError, Setting, Settings, is_copy_of, setting_of
from gateway.system.clock import now

log = logging.getLogger(__name__)

_UNEDITED: dict[str, Any] = {}


class Operations:
    def __init__(self) -> None:
        self.settings: Settings = {}
        """Those in force."""
        self.revision = 0
        self.dropped_moves: dict[str, str] = {}
        """By loop, until its next change."""
        self._config: Config
        self._programs: list[Program] = []
        self._program_of: dict[str, Program] = {}
        self._waiting: set[str] = set()
        self._moving: dict[str, Bank | None] = {}
        """The loops with a saved `output`, and the bank that was told to write it."""
        self._unpinned: list[str] = []
        self._adopted: dict[str, Settings] = {}
        self._read_too_late: Settings = {}
        self._for_other_actuators: dict[str, Setting] = {}
        """Closed modes that a start has refused. They stay saved, so that the next one does too."""

    def start_over(self, config: Config, programs: Iterable[Program], settings: Settings) -> None:
        """For programs into which `settings` have been restored."""
        self._config, self._programs, self.settings = config, list(programs), settings
        self._program_of = {}
        for program in self._programs:
            self._program_of |= dict.fromkeys(program.bank.graph.index, program)
        self._waiting = {name for name, field in settings if field == "waiting"}
        self._unpinned = [loop.name for loop in config.loops if loop.setpoint is None]
        self._adopted = {}
        self.revision += 1
        moved, self._moving = self._moving, {}
        for name in [name for name, field in settings if field == "output"]:
            bank = self._program_of[name].bank
            self._moving[name] = bank if name in bank.moves else None
            if moved.get(name) and name not in bank.moves:
                self._drop_move(name, "a reload has changed the loop")

    def note_dropped(self, settings: Settings, key: tuple[str, str], error: ValueError) -> str:
        """For a setting of this gateway's own that a start or a reload has not restored."""
        log.warning("%s", text := why_dropped(settings, key, error))
        if isinstance(error, MovedError):  # its group must not hand it back
            self._for_other_actuators[key[0]] = settings[key]
        return text

    def to_save(self) -> Settings:
        lasting = {key: each for key, each in self.settings.items() if each != UNREAD}
        refused = {(name, "mode"): each for name, each in self._for_other_actuators.items()}
        return refused | self._read_too_late | lasting

    def sync_with_banks(self, *, active: bool) -> None:
        """Bring the settings up to date with what has happened in the banks."""
        # A restart must not release a loop that waits for an operator.
        waiting = {name for program in self._programs for name in program.bank.waiting}
        for name in waiting ^ self._waiting:
            self._keep(name, "waiting", name in waiting or None)
        self._waiting = waiting
        self.note_moves(active=active)
        if active and self._for_other_actuators:  # its settings are now the group's
            self._for_other_actuators = {}
            self.revision += 1

    def note_moves(self, *, active: bool = False) -> None:
        """Forget each manual output that is written, and report each that never will be."""
        banks = {bank for bank in self._moving.values() if bank}
        dropped = {name: each for bank in banks for name, each in bank.take_dropped_moves().items()}
        for name, bank in [*self._moving.items()]:
            if name in dropped:
                cause = dropped[name].cause
                self._drop_move(name, self._program_of[name].report.in_words(cause))
            elif bank is None and active:
                self._drop_move(name, "the gateway that took it stopped before it saw it arrive")
            elif bank and name not in bank.moves:
                del self._moving[name]
                self._keep(name, "output", None)

    def finish(self) -> None:
        """For when the scans have stopped."""
        for bank in {bank for bank in self._moving.values() if bank}:
            bank.end_moves("the gateway was stopped")
        self.sync_with_banks(active=False)

    def take_saved(self, name: str, saved: Settings) -> None:
        """Add what the state file, read late, holds of a loop to what has been set since."""
        own = {key: self.settings[key] for f in FIELDS if (key := (name, f)) in self.settings}
        if own.get((name, "withheld")) == UNREAD:
            del own[name, "withheld"]
            self._replace(name, {(name, "withheld"): UNREAD} | saved | own, "the saved state")
            return
        # It may be in control by now, and must not be handed another setpoint unasked.
        late = {key: saved[key] for key in saved.keys() - own if key[1] in FIELDS[:3]}
        for (_, field), setting in late.items():
            text = "the saved %s of %s, %s, was read too late; it applies from the next start"
            log.warning(text, field, name, setting.value, extra={"subject": name})
        self._read_too_late |= late
        self.revision += 1

    def pin_setpoints(self) -> None:
        """An inner loop without a setpoint takes its first PV, and a standby would take its own."""
        for name in self._unpinned:
            bank = self._program_of[name].bank
            if (name, "setpoint") not in self.settings and bank.target(name) is not Mode.CASCADE:
                self._pin_setpoint(bank, name)

    def adopt(self, name: str, settings: Settings, who: str) -> None:
        """Make these all the settings of a loop, on a standby."""
        if self._adopted.get(name) == settings:
            return
        offered, refused = settings.get((name, "mode")), self._for_other_actuators.get(name)
        if not (offered and refused and is_copy_of(offered, refused)):
            self.revision += bool(self._for_other_actuators.pop(name, None))
            self._replace(name, settings, who, shared=True)
        else:
            log.warning("from %s: %s", who, why_dropped(settings, (name, "mode"), MovedError()))
            rest = {key: each for key, each in settings.items() if key[1] != "mode"}
            self._replace(name, rest, who, shared=True)
        self._adopted[name] = settings

    def _replace(self, name: str, settings: Settings, who: str, *, shared: bool = False) -> None:
        old = {key: self.settings.pop(key) for f in FIELDS if (key := (name, f)) in self.settings}
        program, kept = self._program_of.get(name), Settings()
        banks = {name: program.bank} if program else {}
        for _, field in old:
            undo(banks[name], self._config.loop_named[name], field)
        for dropped in restore(settings, self._config, banks, kept, shared=shared):
            if dropped:
                log.warning("from %s: %s", who, why_dropped(settings, *dropped))
        self.settings |= kept
        (self._waiting.add if (name, "waiting") in kept else self._waiting.discard)(name)
        if (name, "output") in kept:
            self._moving.setdefault(name, None)
        elif not self._moving.get(name):
            self._moving.pop(name, None)
        for key in [key for key in old | kept if old.get(key) != kept.get(key)]:
            self.revision += 1
            before, after = (each[key].value if key in each else None for each in (old, kept))
            if before != after and key[1] != "output":
                _record_adoption(who, *key, before, after)
        if program:
            program.bank.decide()
            program.report.refresh(name)

    def change(self, change: Change) -> None:
        """All of it, or none and a RefusalError."""
        if now() > change.expires:
            raise RefusalError(
                Refusal.UNAVAILABLE, "the change took too long to reach the scan process"
            )
        program = self._program_of[name := change.loop]
        bank, loop = program.bank, self._config.loop_named[name]
        spans = self._config.spans_of(loop)
        try:
            bank.check(name, change.mode, change.setpoint, change.output)
            tuned = retuned(loop, spans, change.controller) if change.controller else None
        except ValueError as error:
            raise RefusalError(Refusal.INVALID, str(error)) from None
        if change.output is not None:
            _require_actuator(program, name, change.mode)

        self.note_moves(active=True)
        self.dropped_moves.pop(name, None)
        if tuned:
            saved = self.settings.get((name, "controller"))
            old = saved.value if saved else self._config.designs[name].controller
            bank.retune(name, tuned[0].law)
            self._keep(name, "controller", new := tuned[1], change.on_disk)
            for each in differences(loop, spans, old, new) or [("kind", old["kind"], new["kind"])]:
                _record(change, *each)
        if change.mode:
            self._set_mode(change, bank, change.mode)
        if change.setpoint is not None:
            called = "ratio" if loop.ratio else "setpoint"
            _record(change, "setpoint", bank.setpoint(name), change.setpoint, called)
            bank.set_setpoint(name, change.setpoint)
            self._keep(name, "setpoint", change.setpoint, change.on_disk)
        if change.output is not None:
            _record(change, "output", bank.output(name), change.output)
            bank.set_output(name, change.output)
            self._moving[name] = bank
            self._keep(name, "output", change.output)
        program.report.refresh(name)

    def _set_mode(self, change: Change, bank: Bank, mode: Mode) -> None:
        loop = self._config.loop_named[name := change.loop]
        _record(change, "mode", (old := bank.target(name)).value, mode.value)
        bank.set_mode(name, mode)
        bank.decide()
        self.note_moves()
        self._keep(name, "mode", mode.value, change.on_disk)
        self._keep(name, "withheld", None)
        self._for_other_actuators.pop(name, None)
        if mode is Mode.CASCADE:
            self._keep(name, "setpoint", None)
        elif old is Mode.CASCADE and not isinstance(loop.setpoint, str):
            # It stays where the outer loop left it, so a restart must not go back to the file's.
            self._pin_setpoint(bank, name)

    def _pin_setpoint(self, bank: Bank, name: str) -> None:
        if math.isfinite(setpoint := bank.setpoint(name)):
            limits = self._config.loop_named[name].setpoint_limits
            self._keep(name, "setpoint", min(max(setpoint, limits.low), limits.high))

    def _drop_move(self, name: str, cause: str) -> None:
        del self._moving[name]
        if move := self.settings.get((name, "output")):
            junction = self._config.graph.junction_fed_by(name)
            if junction and (junction.is_relative or len(junction.outs()) > 1):
                cause += f"; the {junction.kind}'s outputs stay where they got to"
            self.dropped_moves[name] = text = f"the move to {move.value:.7g} is dropped: {cause}"
            about = {"subject": name, "field": "output", "old": move.value}
            log.warning("loop %s: %s", name, text, extra=about)
            self._keep(name, "output", None)

    def _keep(
        self, name: str, field: str, value: object, on_disk: dict[str, Any] | None = _UNEDITED
    ) -> None:
        self.revision += 1
        self._adopted.pop(name, None)
        self._read_too_late.pop((name, field), None)
        if value is None:
            self.settings.pop((name, field), None)
        else:
            loop = self._config.loop_named[name]
            self.settings[name, field] = setting_of(self._config, loop, field, value, on_disk)


def _require_actuator(program: Program, name: str, mode: Mode | None) -> None:
    """An output is for now. One that cannot be written now is refused, not kept for later."""
    program.bank.decide()
    status = program.bank.preview(name, mode) if mode else program.bank.mode_status(name)
    if not program.report.scanned:
        raise RefusalError(
            Refusal.WRONG_STATE, f"{name} cannot move its output before its first scan"
        )
    if status.reason or status.drive is not Drive.HOLD:
        raise RefusalError(Refusal.WRONG_STATE, f"{name} cannot move its output: {status.reason}")


def _record(change: Change, field: str, old: object, new: object, called: str = "") -> None:
    old = None if isinstance(old, float) and not math.isfinite(old) else old
    log.info(
        "%s changed the %s of %s from %s to %s",
        *(change.who, called or field, change.loop, _shown(old), _shown(new)),
        extra={"who": change.who, "subject": change.loop, "field": field, "old": old, "new": new},
    )


def _record_adoption(who: str, loop: str, field: str, old: object, new: object) -> None:
    text = f"the {field} of {loop} is {'that of the file' if new is None else _shown(new)}"
    if field in WAITS:
        text = f"{loop} {'waits' if new else 'no longer waits'} for an operator"
    about = {"who": who, "subject": loop, "field": field, "old": old, "new": new}
    log.info("%s, from %s", text, who, extra=about)


def _shown(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else "none" if value is None else str(value)
