"""What a bank is built from. Signals are names; the bank does not know where they live."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import ClassVar

import numpy as np

from controllers.arrays import Floats
from controllers.laws.form import Law
from controllers.laws.inverted import InvertedDecoupling
from controllers.laws.predictor import SmithPredictor

LARGEST_VALUE = 1e30
"""No measurement is this large, but the "no value" markers of some devices are."""
_PERCENT = (-10.0, 110.0)


class Mode(StrEnum):
    """The first four can be asked for. A loop may find itself in any of the six."""

    OFF = "off"
    MANUAL = "manual"
    AUTO = "auto"
    CASCADE = "cascade"
    TRACKING = "tracking"
    FAULT = "fault"


class Action(StrEnum):
    REVERSE = "reverse"
    """The error is SP - PV."""
    DIRECT = "direct"
    """The error is PV - SP."""


@dataclass(frozen=True)
class Limits:
    low: float = -LARGEST_VALUE
    high: float = LARGEST_VALUE
    rate: float = math.inf
    """Units a second."""

    def __post_init__(self) -> None:
        if not -LARGEST_VALUE <= self.low < self.high <= LARGEST_VALUE or not self.rate > 0:
            raise ValueError(f"limits need finite low < high and a rate above 0: {self}")

    @property
    def are_given(self) -> bool:
        """Whether it has an upper limit, as any that is given as a range does."""
        return self.high < LARGEST_VALUE

    def check(self, value: float) -> None:
        if not self.low <= value <= self.high:
            raise ValueError(f"{value:g} is outside the limits, {self.low:g} to {self.high:g}")


@dataclass(frozen=True)
class Handshake:
    """The signals with which the DCS hands an output over. Each is optional; non-zero is true."""

    granted: str | None = None
    """Read: the DCS takes this output. Until then the loop tracks, and does not write it."""
    ready: str | None = None
    """Written: the loop could control."""
    heartbeat: str | None = None
    """Written: counts the good cycles, from 1 to 32767 and round again."""
    at_high: str | None = None
    """Read: a higher output would have no effect."""
    at_low: str | None = None
    toggles: bool = False
    """The heartbeat is one bit."""


@dataclass(frozen=True)
class Curve:
    """Straightens a valve: it gets `out` for an output of `at`, and is linear between the points.

    The limits, the rate limit and `on_fault` are those of the valve, after the curve.
    """

    at: Sequence[float]
    out: Sequence[float]

    def __post_init__(self) -> None:
        _require_rising(self.at)
        if len(self.out) != len(self.at):
            raise ValueError(f"out needs {len(self.at)} values, one for each of at")
        if len({a < b for a, b in pairwise(self.out) if a != b}) != 1:
            raise ValueError(
                "out must only rise or only fall, or the loop's gain would change sign"
            )


@dataclass(frozen=True)
class Pulse:
    """The output is the percentage of each `cycle` for which a bit is on. Times are in seconds."""

    cycle: float
    shortest: float = 0.0
    """No pulse and no pause is shorter."""
    gain: ClassVar[float] = 0.01
    """The mean of the bit, for each percent of the output."""

    def __post_init__(self) -> None:
        if not 0 <= 2 * self.shortest <= self.cycle < math.inf or not self.cycle:
            raise ValueError("the cycle must hold a pulse and a pause: twice shortest, at least")


@dataclass(frozen=True)
class Output:
    to: str | None = None
    """A signal, a junction, or the loop whose setpoint this is. A decoupler's loops have none."""
    limits: Limits = Limits()
    readback: str | None = None
    """The signal that shows where the actuator is, if not `to` itself."""
    on_fault: float | None = None
    """Where to go on a bad input. None holds."""
    echo_tolerance: float = math.inf
    """How far `to` may read back from what was written, for `echo_delay` seconds."""
    echo_delay: float = 0.0
    handshake: Handshake = Handshake()
    readback_range: tuple[float, float] | None = None
    """A read-back outside it is bad. None derives it from the limits."""
    curve: Curve | None = None
    pulse: Pulse | None = None

    def __post_init__(self) -> None:
        if self.pulse and self.readback not in (None, self.to):
            raise ValueError(f"the pulse output {self.to} is its own read-back")

    @property
    def plausible(self) -> tuple[float, float]:
        """The range in which a read-back is believed.

        An actuator can stand well outside its output's limits: shut, or anywhere in percent.
        """
        if self.readback_range:
            return self.readback_range
        low, high = self.limits.low, self.limits.high
        margin = max(high - low, abs(low), abs(high))
        least, most = min(low - margin, _PERCENT[0]), max(high + margin, _PERCENT[1])
        return max(least, -LARGEST_VALUE), min(most, LARGEST_VALUE)


@dataclass(frozen=True)
class Feedforward:
    """Adds gain·e^(-dead_time·s)·(1 + lead·s)/(1 + lag·s) of a signal to the output."""

    signal: str
    gain: float = 1.0
    lead: float = 0.0
    lag: float = 0.0
    dead_time: float = 0.0


@dataclass(frozen=True)
class Ratio:
    """The loop's setpoint is a ratio: it holds its PV at that times a signal, within `limits`."""

    of: str
    limits: Limits = Limits()


@dataclass(frozen=True)
class Schedule:
    """Gains at rising values `at` of a signal: linear between them, constant outside.

    `kp`, `ki` and `kd` replace those of a PID or FOPID; `gain` multiplies any law.
    """

    signal: str
    at: Sequence[float]
    kp: Sequence[float] | None = None
    ki: Sequence[float] | None = None
    kd: Sequence[float] | None = None
    gain: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _require_rising(self.at)
        rows = {"kp": self.kp, "ki": self.ki, "kd": self.kd, "gain": self.gain}
        if all(row is None for row in rows.values()):
            raise ValueError("needs a list for kp, ki, kd or gain")
        for name, row in rows.items():
            if row is not None and len(row) != len(self.at):
                raise ValueError(f"{name} needs {len(self.at)} values, one for each of at")

    def gains(self, fixed: Sequence[float]) -> Floats:
        """A line each for kp, ki and kd at its points, for a law whose own gains are these."""
        listed = zip((self.kp, self.ki, self.kd), fixed, strict=True)
        values = np.array([[own] * len(self.at) if row is None else row for row, own in listed])
        return np.asarray(values if self.gain is None else values * self.gain, dtype=float)

    def gains_at(self, value: float, fixed: Sequence[float]) -> tuple[float, float, float]:
        kp, ki, kd = (float(np.interp(value, self.at, row)) for row in self.gains(fixed))
        return kp, ki, kd


@dataclass(frozen=True)
class Loop:
    name: str
    period: float
    law: Law
    action: Action
    pv: str | None
    out: Output = field(default_factory=Output)
    setpoint: float | str | None = None
    """A number or a signal. None starts from the PV."""
    mode: Mode = Mode.OFF
    setpoint_limits: Limits = Limits()
    feedforward: Feedforward | None = None
    schedule: Schedule | None = None
    bias: float | None = None
    """The output at zero error of a law without integral action. None keeps the one it found."""
    balance_time: float = 0.0
    """The time constant with which such a law moves from the read-back to its `bias`."""
    waits_for_operator: bool = False
    """After a bad input, it stays in fault until its mode is set."""
    ratio: Ratio | None = None
    pv_filter: float = 0.0
    """The time constant of a first-order filter on the PV."""
    gap: float = 0.0
    """The law sees no error smaller than this, and a larger one less this."""
    predictor: SmithPredictor | None = None

    def __post_init__(self) -> None:
        if not (0 <= self.pv_filter < math.inf and 0 <= self.gap < math.inf):
            raise ValueError(f"pv_filter and gap of {self.name} must be finite and not negative")

    @property
    def is_valve(self) -> bool:
        """Whether it has no PV. Release 0.1.0 made such a loop of each output of a decoupler."""
        return self.pv is None

    @property
    def inputs(self) -> dict[str, str]:
        """The signals that the law needs, by role."""
        signals = {
            "pv": self.pv,
            "setpoint": self.setpoint,
            "ratio input": self.ratio.of if self.ratio else None,
            "feedforward": self.feedforward.signal if self.feedforward else None,
            "schedule": self.schedule.signal if self.schedule else None,
            "at_high": self.out.handshake.at_high,
            "at_low": self.out.handshake.at_low,
        }
        return {role: name for role, name in signals.items() if name and isinstance(name, str)}


@dataclass(frozen=True)
class InvertedDecoupler:
    """Adds to the output of each of `loops` what cancels the effect of the others' outputs.

    Each loop keeps its own `out`, mode and limits. They are in the order of the `decoupling`'s
    process, and have one period. It goes among the `decouplers` of a `Bank`.

    >>> from controllers import Bank, Fopid, ProcessMatrix
    >>> process = ProcessMatrix.parse([["2/(9*s+1)", "1/(9*s+1)"], ["0", "1/(5*s+1)"]])
    >>> loops = [Loop(x, 1.0, Fopid(kp=1), Action.REVERSE, f"{x}.pv", Output(f"{x}.out"), 0.0,
    ...               Mode.AUTO) for x in "AB"]
    >>> bank = Bank(loops, [InvertedDecoupler("D", InvertedDecoupling(process), ["A", "B"])])
    >>> bank.inputs, bank.step([0, 50, 0, 50]), bank.step([0, 50, -4, 50])
    (('A.pv', 'A.out', 'B.pv', 'B.out'), array([50., 50.]), array([48., 54.]))
    """

    name: str
    decoupling: InvertedDecoupling
    loops: Sequence[str]

    def __post_init__(self) -> None:
        if {len(self.loops), len(set(self.loops))} != {size := self.decoupling.process.shape[0]}:
            raise ValueError(f"the process of {self.name} is for {size} different loops")

    def check_loops(self, loops: Sequence[Loop]) -> None:
        """Raises ValueError unless it can run with these as its own."""
        if len({loop.period for loop in loops}) > 1:
            raise ValueError(f"the loops of {self.name} must all have the same period")
        for loop in loops:
            if not loop.out.to:
                raise ValueError(f"{loop.name}, a loop of {self.name}, needs an output of its own")
            if loop.bias is not None:
                raise ValueError(
                    f"{loop.name} cannot have a bias, as {self.name} moves its output at zero "
                    "error too; remove the bias"
                )
        self.decoupling.realise(loops[0].period)


def _require_rising(at: Sequence[float]) -> None:
    if len(at) < 2 or not all(a < b for a, b in pairwise(at)):
        raise ValueError("at must rise from each value to the next")
