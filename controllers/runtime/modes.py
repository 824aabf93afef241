"""The rules that give each loop its actual mode, and its output a drive. No arithmetic here."""

from collections.abc import Sequence
from dataclasses import replace

from controllers.runtime.loop import Decoupler, Loop, Mode
from controllers.runtime.status import EFFECT, TARGET_DRIVE, Cause, Drive, Reason, Status
from controllers.runtime.wiring import Wiring

_INPUT_FAULTS = (Cause.BAD_INPUT, Cause.WAITING)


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
        self.standing_by = False
        self.statuses: dict[str, Status] = {}

    def apply(self, chain: Sequence[Loop]) -> None:
        """Update the statuses of one chain, given from the devices outward."""
        decided: set[str] = set()
        for row in chain:
            decoupler = self._wiring.decoupler_of.get(row.name)
            if decoupler is None:
                reason = self._bad_input(row) or self._output_trouble(row)
                self.statuses[row.name] = self._status(row, reason)
            # A decoupler waits for its first loop: by then all that it drives is decided.
            elif row.name in decoupler.loops and decoupler.name not in decided:
                decided.add(decoupler.name)
                self._decide_decoupler(decoupler)

    def _decide_decoupler(self, decoupler: Decoupler) -> None:
        """Its valves move together or not at all."""
        loops = self._rows(decoupler.loops)
        valves = self._rows(self._wiring.valves[decoupler.name])
        needed = [*loops, *valves] if decoupler.interlocked else valves
        blocked = {valve.name: self._output_trouble(valve) for valve in valves}
        reasons = [
            self._open_partner(decoupler),
            *map(self._bad_input, needed),
            *(Reason(Cause.BAD_INPUT, s, "state") for s in decoupler.states if s in self.bad),
            *blocked.values(),
        ]
        # A valve that merely waits for its grant must not hide another's trouble.
        found = sorted(filter(None, reasons), key=lambda each: each.cause is Cause.NOT_GRANTED)
        stop = found[0] if found else None

        for valve in valves:
            status = self._status(valve, stop)
            if stop and status.drive is Drive.RUN:
                # Only a valve whose own writes are in doubt tries again, and from where it is.
                own = blocked[valve.name]
                retries = own is not None and EFFECT[own.cause][1] is None
                status = replace(status, drive=Drive.HOLD if retries else Drive.IDLE)
            self.statuses[valve.name] = status
        for loop in loops:
            if stop and stop.cause is Cause.PARTNER_OPEN and self._opens(decoupler, loop.name):
                status = self._status(loop, None)
            else:
                own = self._bad_input(loop) or stop or self._output_trouble(loop)
                status = self._status(loop, own)
            if stop:
                status = replace(status, drive=Drive.IDLE)
            elif status.drive is Drive.IDLE:
                status = replace(status, drive=Drive.HOLD)  # the others still need its share
            self.statuses[loop.name] = status

    def _status(self, row: Loop, reason: Reason | None) -> Status:
        target = self.targets[row.name]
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
        elif reason.cause in _INPUT_FAULTS and TARGET_DRIVE[target] is Drive.RUN:
            if row.waits_for_operator and reason.cause is Cause.BAD_INPUT:
                self.waiting.add(row.name)
            if row.out.on_fault is not None and self._has_actuator(row):
                drive = Drive.FALL_BACK
        return Status(mode, drive or TARGET_DRIVE[target], reason, ready)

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
