"""What the oracle is shown of one tick."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

CLOSED = "auto", "cascade"


class Claim(NamedTuple):
    """What the gateway says of a loop."""

    target: str
    mode: str
    reason: str
    setpoint: float
    output: float

    @property
    def is_closed(self) -> bool:
        return self.mode in CLOSED

    @property
    def is_in_control(self) -> bool:
        return self.mode in (*CLOSED, "manual")

    @property
    def guards(self) -> bool:
        """Its law runs, while another loop of its selector is in fault."""
        return "on the same selector" in self.reason

    @property
    def retries(self) -> bool:
        return self.reason.startswith("the write to")

    @property
    def has_plant_fault(self) -> bool:
        return self.mode == "fault" and not self.retries

    def __str__(self) -> str:
        return f"{self.mode} ({self.reason})" if self.reason else self.mode


@dataclass
class Tick:
    number: int
    claims: dict[str, Claim]
    writes: dict[str, float]
    """What it is about to send, by tag. The oracle replaces a pulse's bit by its percentage."""
    shown: dict[str, dict[str, float]] = field(default_factory=dict)
    """By the gateway's name for a loop or a junction's output: the signals of its metrics."""
    served: dict[str, float] = field(default_factory=dict)
    """The good values that the devices gave it."""
    periods: int = 1
    """Since the tick before."""
    paused: bool = False
    standby: bool = False

    def value(self, tag: str) -> float:
        return self.served.get(tag, math.nan)

    def __str__(self) -> str:
        read, written = (
            " ".join(f"{tag}={value:.3f}" for tag, value in values.items())
            for values in (self.served, self.writes)
        )
        claims = "; ".join(f"{name} {x} at {x.output:.3f}" for name, x in self.claims.items())
        shown = "".join(
            f"; {name}: " + " ".join(f"{key}={value:.3f}" for key, value in signals.items())
            for name, signals in self.shown.items()
            if len(signals) > 1 or name not in self.claims
        )
        return f"tick {self.number}: {read} -> {written}; {claims}{shown}"


class ViolationError(Exception):
    def __init__(self, rule: int, what: str) -> None:
        super().__init__(rule, what)
        self.rule, self.what = rule, what


def require(holds: object, rule: int, what: str) -> None:
    if not holds:
        raise ViolationError(rule, what)
