"""What a loop is doing, and why."""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto

from controllers.blocks.core.loop import Mode


class Drive(IntEnum):
    IDLE = auto()
    """Write nothing. The actuator is someone else's, and the law will start afresh."""
    PAUSE = auto()
    """Write nothing, and keep the law's state."""
    RETRY = auto()
    """Write the last output again, to learn whether that can be done."""
    HOLD = auto()
    """Write the operator's value."""
    FALL_BACK = auto()
    """Write the `on_fault` value."""
    RUN = auto()
    """Write what the law asks for."""
    RELAY = auto()
    """For a junction's output while no loop controls: pass on the operators' moves."""


class Cause(Enum):
    """Why a loop is not in its target mode, or has no effect in it."""

    BAD_INPUT = "{role} {subject} is bad"
    WAITING = "{subject} waits for an operator after a fault; set its mode to resume"
    WITHHELD = "{subject} waits for an operator, as {role}; set its mode to resume"
    STANDBY = "this gateway is on standby"
    NOT_GRANTED = "the DCS has not granted control of {subject}"
    NOT_LISTENING = "{subject} is not in cascade"
    PARTNER_OPEN = "{subject}, on the same decoupler, is in mode {role}"
    PARTNER_FAULT = "{subject}, on the same selector, is in fault, so the output cannot {role}"
    NOT_SELECTED = "{role} has selected {subject}"
    OUTER_OFF = "{subject} is off, so the setpoint is held"
    WRITE_FAILED = "the write to {subject} failed"
    NOT_FOLLOWED = "{subject} does not read back what is written to it"
    OVERFLOW = "the output for {subject} overflowed; check the gains"


TARGET_DRIVE = {
    Mode.OFF: Drive.IDLE,
    Mode.MANUAL: Drive.HOLD,
    Mode.AUTO: Drive.RUN,
    Mode.CASCADE: Drive.RUN,
}
TARGET_MODES = tuple(TARGET_DRIVE)

# The actual mode, the drive, and what the handshake says (None: nothing).
# A drive of None keeps the target's: only by trying can a loop learn that such trouble is over.
EFFECT: dict[Cause, tuple[Mode, Drive | None, bool | None]] = {
    Cause.BAD_INPUT: (Mode.FAULT, Drive.PAUSE, False),
    Cause.WAITING: (Mode.FAULT, Drive.PAUSE, False),
    Cause.WITHHELD: (Mode.TRACKING, Drive.IDLE, None),
    Cause.STANDBY: (Mode.TRACKING, Drive.PAUSE, None),
    Cause.NOT_GRANTED: (Mode.TRACKING, Drive.IDLE, True),
    Cause.NOT_LISTENING: (Mode.TRACKING, Drive.PAUSE, False),
    Cause.PARTNER_OPEN: (Mode.TRACKING, Drive.IDLE, None),
    Cause.PARTNER_FAULT: (Mode.TRACKING, None, False),
    Cause.OUTER_OFF: (Mode.AUTO, None, True),
    Cause.WRITE_FAILED: (Mode.FAULT, None, False),
    Cause.NOT_FOLLOWED: (Mode.TRACKING, None, False),
    Cause.OVERFLOW: (Mode.FAULT, None, False),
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
    """A loop has a reason when its mode is not its target, or a selector has chosen another."""

    mode: Mode
    drive: Drive
    reason: Reason | None = None
    ready: bool | None = None
    """What its handshake tells the DCS; None for nothing."""
