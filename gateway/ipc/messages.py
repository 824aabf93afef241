"""What the station asks of the scan process."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from controllers import Mode


@dataclass(frozen=True)
class Poll:
    """Asks for a snapshot, and says what the station has already."""

    generation: int = -1
    """Of the configuration."""
    revision: int = -1
    """Of the settings."""
    stored: int = 0
    """The number of the last journal entry on the disk."""
    wants_entries: bool = True
    storage_problem: str | None = None


@dataclass(frozen=True)
class Change:
    who: str
    loop: str
    expires: float
    """On the monotonic clock. A change that a pause has held up is not made late."""
    generation: int
    """Of the configuration against which the station checked it."""
    mode: Mode | None = None
    setpoint: float | None = None
    output: float | None = None
    controller: dict[str, Any] | None = None
    """The whole table."""
    on_disk: dict[str, Any] | None = field(default_factory=dict)
    """The loop's table in a file that is edited and not reloaded. None if that is unreadable."""


@dataclass(frozen=True)
class Reload:
    who: str


class Done(NamedTuple):
    last_entry: int
    """It counts as acknowledged once the journal is stored up to here."""
    details: dict[str, Any]


class Refusal(Enum):
    """Why a request failed. Only with the last two may something have been changed."""

    MALFORMED = "the request cannot be understood"
    TOO_LARGE = "the request is too large"
    UNIDENTIFIED = "the token is missing or unknown"
    NOT_PERMITTED = "the sender may not do this"
    NO_SUCH_LOOP = "there is no such loop"
    INVALID = "a value, or the configuration file, is not acceptable"
    WRONG_STATE = "the loop or the gateway cannot do this in its present state"
    BUSY = "other commands are under way"
    UNAVAILABLE = "the scan process or the journal does not answer"
    UNCONFIRMED = "it is not known whether the change was made"
    NOT_SAVED = "the change is made, but may be lost"


class RefusalError(Exception):
    def __init__(self, kind: Refusal, *problems: str) -> None:
        super().__init__(kind, *problems)
        self.kind, self.problems = kind, list(problems)


Request = Poll | Change | Reload
