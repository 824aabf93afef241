"""Decides each loop's actual mode, and what its output does. No arithmetic happens here."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto

from controllers.runtime.loop import Decoupler, Loop, Mode
from controllers.runtime.wiring import Wiring


class Drive(IntEnum):
    IDLE = auto()
    """Write nothing, and follow the read-back."""
    HOLD = auto()
    """Write the operator's value."""
    FALL_BACK = auto()
    """Write the `on_fault` value."""
    RUN = auto()
    """Write what the law asks for."""


class Cause(Enum):
    """Why a loop is not in its target mode."""

    BAD_INPUT = "{role} {subject} is bad"
    NOT_LISTENING = "{subject} is not in cascade"
    PARTNER_OPEN = "{subject}, on the same decoupler, is in mode {role}"
    OUTER_OFF = "{subject} is off, so the setpoint is held"
    WRITE_FAILED = "the write to {subject} failed"
    NOT_FOLLOWED = "{subject} does not read back what is written to it"
    OVERFLOW = "the output for {subject} overflowed; check the gains"


_TARGET_DRIVE = {
    Mode.OFF: Drive.IDLE,
    Mode.MANUAL: Drive.HOLD,
    Mode.AUTO: Drive.RUN,
    Mode.CASCADE: Drive.RUN,
}
TARGET_MODES = tuple(_TARGET_DRIVE)

# None keeps the target's drive: only by trying can a loop learn that such trouble is over.
_EFFECT: dict[Cause, tuple[Mode, Drive | None]] = {
    Cause.BAD_INPUT: (Mode.FAULT, Drive.IDLE),
    Cause.NOT_LISTENING: (Mode.TRACKING, Drive.IDLE),
    Cause.PARTNER_OPEN: (Mode.TRACKING, Drive.IDLE),
    Cause.OUTER_OFF: (Mode.AUTO, None),
    Cause.WRITE_FAILED: (Mode.FAULT, None),
    Cause.NOT_FOLLOWED: (Mode.TRACKING, None),
    Cause.OVERFLOW: (Mode.FAULT, None),
}


@dataclass(frozen=True)
class Reason:
    cause: Cause
    subject: str
    """The signal or loop at fault."""
    role: str = ""

    def __str__(self) -> str:
        return self.cause.value.format(subject=self.subject, role=self.role)


@dataclass(frozen=True)
class Status:
    """A loop has a reason exactly when its mode is not its target."""

    mode: Mode
    drive: Drive
    reason: Reason | None = None


class Supervisor:
    """Holds the target modes and derives the actual ones.

    It is asked only when a quality, a target or the fate of a write has changed, and only about
    the chains concerned, so it can be plain Python beside the arrays.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.targets = {row.name: row.mode for row in wiring.rows}
        self.statuses: dict[str, Status] = {}

    def decide(
        self, chain: Sequence[Loop], bad: Container[str], trouble: Mapping[str, Cause]
    ) -> None:
        """Update the statuses of one chain, given from the devices outward."""
        decided: set[str] = set()
        for row in chain:
            decoupler = self._wiring.decoupler_of.get(row.name)
            if decoupler is None:
                reason = self._bad_input(row, bad) or self._output_trouble(row, trouble)
                self.statuses[row.name] = self._status(row, reason)
            # A decoupler waits for its first loop: by then all that it drives is decided.
            elif row.name in decoupler.loops and decoupler.name not in decided:
                decided.add(decoupler.name)
                self._decide_decoupler(decoupler, bad, trouble)

    def _decide_decoupler(
        self, decoupler: Decoupler, bad: Container[str], trouble: Mapping[str, Cause]
    ) -> None:
        """Its valves move together or not at all."""
        loops = self._rows(decoupler.loops)
        valves = self._rows(self._wiring.valves[decoupler.name])
        needed = [*loops, *valves] if decoupler.interlocked else valves
        blocked = {valve.name: self._output_trouble(valve, trouble) for valve in valves}
        reasons = [
            self._open_partner(decoupler),
            *(self._bad_input(row, bad) for row in needed),
            *(
                Reason(Cause.BAD_INPUT, state, "state")
                for state in decoupler.states
                if state in bad
            ),
            *blocked.values(),
        ]
        stop = next(filter(None, reasons), None)

        for valve in valves:
            status = self._status(valve, stop)
            if stop and status.drive is Drive.RUN:
                # Only a valve whose own writes are in doubt tries again, and from where it is.
                own = blocked[valve.name]
                retries = own is not None and own.cause is not Cause.NOT_LISTENING
                status = replace(status, drive=Drive.HOLD if retries else Drive.IDLE)
            self.statuses[valve.name] = status
        for loop in loops:
            if stop and stop.cause is Cause.PARTNER_OPEN and self._opens(decoupler, loop.name):
                status = self._status(loop, None)
            else:
                own = self._bad_input(loop, bad) or stop or self._output_trouble(loop, trouble)
                status = self._status(loop, own)
            if stop:
                status = replace(status, drive=Drive.IDLE)
            elif status.drive is Drive.IDLE:
                status = replace(status, drive=Drive.HOLD)  # the others still need its share
            self.statuses[loop.name] = status

    def _status(self, row: Loop, reason: Reason | None) -> Status:
        target = self.targets[row.name]
        if reason is None and target is Mode.CASCADE:
            outer = self._wiring.outer[row.name]
            if self.targets[outer] is Mode.OFF:
                reason = Reason(Cause.OUTER_OFF, outer)
        if reason is None or target is Mode.OFF:
            return Status(target, _TARGET_DRIVE[target])
        mode, drive = _EFFECT[reason.cause]
        if reason.cause is Cause.BAD_INPUT and self._can_fall_back(row):
            drive = Drive.FALL_BACK
        return Status(mode, drive or _TARGET_DRIVE[target], reason)

    def _bad_input(self, row: Loop, bad: Container[str]) -> Reason | None:
        target = self.targets[row.name]
        needed = row.inputs if _TARGET_DRIVE[target] is Drive.RUN else {}
        if target is Mode.CASCADE:
            needed.pop("setpoint", None)
        if readback := self._wiring.readback(row):
            needed["read-back"] = readback
        faults = (
            Reason(Cause.BAD_INPUT, name, role) for role, name in needed.items() if name in bad
        )
        return next(faults, None)

    def _output_trouble(self, row: Loop, trouble: Mapping[str, Cause]) -> Reason | None:
        if not self._is_heard(row):
            return Reason(Cause.NOT_LISTENING, str(row.out.to))
        if cause := trouble.get(row.name):
            return Reason(cause, row.out.to or row.name)
        return None

    def _is_heard(self, row: Loop) -> bool:
        inner = self._wiring.inner.get(row.name)
        return inner is None or self.statuses[inner].mode is Mode.CASCADE

    def _can_fall_back(self, row: Loop) -> bool:
        closed = _TARGET_DRIVE[self.targets[row.name]] is Drive.RUN
        return closed and row.out.on_fault is not None and self._is_heard(row)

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
