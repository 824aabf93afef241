"""The rules that give each loop its actual mode, and its output a drive. No arithmetic here."""

from collections.abc import Sequence
from dataclasses import replace

from controllers.runtime.loop import Decoupler, Loop, Mode
from controllers.runtime.status import EFFECT, TARGET_DRIVE, Cause, Drive, Reason, Status
from controllers.runtime.wiring import Wiring

_FALLS_BACK = (Cause.BAD_INPUT, Cause.WAITING, Cause.OVERFLOW)


class ModeRules:
    """From the facts to the statuses."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.targets = {row.name: row.mode for row in wiring.rows}
        self.bad: set[str] = set()
        """Signals."""
        self.trouble: dict[str, Cause] = {}
        """What is wrong with a row's output."""
        self.waiting: set[str] = set()
        self.withheld: dict[str, str] = {}
        """The loops whose target is in doubt, and why."""
        self.standing_by = False
        self.statuses: dict[str, Status] = {}

    def apply(self, chain: Sequence[Loop]) -> None:
        """Update the statuses of one chain, given from the devices outward."""
        decided: set[str] = set()
        for row in chain:
            decoupler = self._wiring.decoupler_of.get(row.name)
            if decoupler is None:
                reason = self._withheld(row) or self._bad_input(row) or self._output_trouble(row)
                self.statuses[row.name] = self._status(row, self.targets[row.name], reason)
            # A decoupler waits for its first loop: by then all that it drives is decided.
            elif row.name in decoupler.loops and decoupler.name not in decided:
                decided.add(decoupler.name)
                self._decide_decoupler(decoupler)

    def _decide_decoupler(self, decoupler: Decoupler) -> None:
        """Its valves move together or not at all."""
        loops = self._rows(decoupler.loops)
        valves = self._rows(self._wiring.valves[decoupler.name])
        stop = self._stop_of(decoupler, loops, valves)
        for loop in loops:
            self.statuses[loop.name] = self._status_behind(decoupler, loop, stop)
        by_hand = all(self.targets[loop.name] is Mode.MANUAL for loop in loops)
        controlled = any(self.statuses[loop.name].drive is Drive.RUN for loop in loops)
        for valve in valves:
            status = self._status(valve, Mode.MANUAL if by_hand else Mode.AUTO, stop)
            if stop is None:
                status = replace(status, drive=Drive.RUN if controlled else Drive.RELAY)
            elif status.drive in (Drive.RUN, Drive.HOLD):
                # Only a valve whose own writes are in doubt tries again, and from where it is.
                own = self._output_trouble(valve)
                if own is None or EFFECT[own.cause][1] is not None:
                    status = replace(status, drive=Drive.PAUSE)
                elif not by_hand:
                    status = replace(status, drive=Drive.RETRY)
            self.statuses[valve.name] = status

    def _stop_of(
        self, decoupler: Decoupler, loops: Sequence[Loop], valves: Sequence[Loop]
    ) -> Reason | None:
        faults = [self._bad_input(loop) for loop in loops]
        reasons = [
            *map(self._withheld, loops),
            self._open_partner(decoupler),
            *(faults if decoupler.interlocked else ()),
            *map(self._bad_input, valves),
            *(faults if all(faults) else ()),
            *(Reason(Cause.BAD_INPUT, s, "state") for s in decoupler.states if s in self.bad),
            *map(self._output_trouble, valves),
        ]
        # A valve that merely waits for its grant must not hide another's trouble.
        found = sorted(filter(None, reasons), key=lambda each: each.cause is Cause.NOT_GRANTED)
        return found[0] if found else None

    def _status_behind(self, decoupler: Decoupler, loop: Loop, stop: Reason | None) -> Status:
        own = self._withheld(loop)
        opens = stop and stop.cause is Cause.PARTNER_OPEN and self._opens(decoupler, loop.name)
        if not (own or opens):
            own = self._bad_input(loop) or stop or self._output_trouble(loop)
        status = self._status(loop, self.targets[loop.name], own)
        return replace(status, drive=EFFECT[stop.cause][1] or Drive.PAUSE) if stop else status

    def _status(self, row: Loop, target: Mode, reason: Reason | None) -> Status:
        if target is Mode.OFF:
            return Status(target, Drive.IDLE)
        if reason is None and target is Mode.CASCADE:
            outer = self._wiring.outer[row.name]
            if self.targets[outer] is Mode.OFF:
                reason = Reason(Cause.OUTER_OFF, outer)
        if reason is None:
            return Status(target, TARGET_DRIVE[target], ready=True)
        mode, drive, ready = EFFECT[reason.cause]
        if self.standing_by:
            ready = None
        elif reason.cause in _FALLS_BACK and TARGET_DRIVE[target] is Drive.RUN:
            if row.waits_for_operator and reason.cause is Cause.BAD_INPUT:
                self.waiting.add(row.name)
            if row.out.on_fault is not None and self._has_actuator(row):
                drive = Drive.FALL_BACK
        return Status(mode, drive or TARGET_DRIVE[target], reason, ready)

    def _withheld(self, row: Loop) -> Reason | None:
        why = self.withheld.get(row.name)
        return Reason(Cause.WITHHELD, row.name, why) if why else None

    def _bad_input(self, row: Loop) -> Reason | None:
        target = self.targets[row.name]
        if self.bad:
            needed = row.inputs if TARGET_DRIVE[target] is Drive.RUN else {}
            if target is Mode.CASCADE:
                needed.pop("setpoint", None)
            roles = ("read-back", self._wiring.readback(row)), ("grant", row.out.handshake.granted)
            for role, name in (*needed.items(), *roles):
                if name in self.bad:
                    return Reason(Cause.BAD_INPUT, name, role)
        return Reason(Cause.WAITING, row.name) if row.name in self.waiting else None

    def _output_trouble(self, row: Loop) -> Reason | None:
        if self.standing_by:
            return Reason(Cause.STANDBY, row.name)
        if not self._is_heard(row):
            return Reason(Cause.NOT_LISTENING, str(row.out.to))
        if cause := self.trouble.get(row.name):
            return Reason(cause, row.out.to or row.name)
        return None

    def _is_heard(self, row: Loop) -> bool:
        inner = self._wiring.inner.get(row.name)
        return inner is None or self.statuses[inner].mode is Mode.CASCADE

    def _has_actuator(self, row: Loop) -> bool:
        return self._is_heard(row) and self.trouble.get(row.name) is not Cause.NOT_GRANTED

    def _open_partner(self, decoupler: Decoupler) -> Reason | None:
        for name in decoupler.loops:
            if self._opens(decoupler, name):
                return Reason(Cause.PARTNER_OPEN, name, self.targets[name])
        return None

    def _opens(self, decoupler: Decoupler, loop: str) -> bool:
        target = self.targets[loop]
        return target is Mode.OFF or (target is Mode.MANUAL and decoupler.interlocked)

    def _rows(self, names: Sequence[str]) -> list[Loop]:
        return [self._wiring.rows[self._wiring.index[name]] for name in names]
