"""The right to write. A gateway that runs alone has it for ever; one in a group, on a lease."""

import math
from dataclasses import dataclass


@dataclass
class Permit:
    """A span of the monotonic clock. `since` moves whenever the right was interrupted."""

    since: float = -math.inf
    until: float = math.inf
    takeovers: int = 0
    """How often the right has come from another gateway."""

    def covers(self, start: float, end: float) -> bool:
        return self.since <= start and end < self.until

    def extend(self, now: float, until: float) -> None:
        if now >= self.until:
            self.since = max(self.since, now)
        self.until = until

    def withdraw(self) -> None:
        self.until = -math.inf
