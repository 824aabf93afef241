"""The process behind each device, which also judges every write that reaches it."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from benchmarks.faults.trace import PERIOD, ROUNDING, Span, Trace
from benchmarks.faults.twin import Law

LIMITS = (10, 90)
NO_VALUE = -9999
LARGEST_STEP = 10
"""A healthy loop moves by far less in one write. Another loop's PV would move it by 20 or more."""
_LAG = 0.5
_LOADS = ((1.2, 17.0), (0.8, 2.9))
"""Amplitude and period. The slow one needs the integral, and the fast one proportional action."""
_READBACK_OFFSET = -1.5


@dataclass
class Verdict:
    writes: int = 0
    violations: Counter[str] = field(default_factory=Counter)
    causes: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """For each violation, the habits or last faults under which it happened."""
    notes: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def blame(self, violation: str, detail: str, cause: str | None = None) -> None:
        self.violations[violation] += 1
        self.notes[violation].append(f"{violation}: {detail}")
        if cause:
            self.causes[violation][cause] += 1


class Interruption(NamedTuple):
    span: Span
    drops_link: bool = False
    only_slows: bool = False
    """The loop skips ticks, and must go on controlling."""


class Loop:
    """A lag with a gain of 1, under a load that keeps its error moving."""

    def __init__(self, name: str, setpoint: float, order: float, verdict: Verdict) -> None:
        self.name, self.setpoint, self._verdict = name, setpoint, verdict
        self.law = Law(setpoint, kp=0.7, ki=0.6, order=order, limits=LIMITS)
        self.on_fault: float | None = None
        self.waits_for_operator = False
        self.trace, self.interruptions = Trace(), list[Interruption]()
        self.on_read: Callable[[], None] = lambda: None
        self.target = min(setpoint, LIMITS[1])
        """Where the PV should be. One setpoint is out of reach, to press on the limit."""
        self.out = self._pv = self.last_written = self.target - 3
        self.forced_pv: float | None = None
        self.ignores_writes = False
        self.fault = "none"
        self.writes = self.beats = self.heartbeat = 0
        self._last = time.monotonic()

    @property
    def pv(self) -> float:
        elapsed, self._last = time.monotonic() - self._last, time.monotonic()
        load = sum(size * math.sin(2 * math.pi * self._last / period) for size, period in _LOADS)
        self._pv += (1 - math.exp(-elapsed / _LAG)) * (self.out + load - self._pv)
        return self._pv if self.forced_pv is None else self.forced_pv

    def note_read(self, pv: float) -> None:
        self.trace.read(time.monotonic(), pv if self.forced_pv is None else math.nan, self.out)
        self.on_read()

    def write(self, value: float) -> None:
        self._verdict.writes += 1
        self.writes += 1
        detail = f"{self.name} got {value:g} at {self.out:g}; its last fault was {self.fault}"
        if not math.isfinite(value):
            self._verdict.blame("non-finite", detail)
            return
        if not LIMITS[0] <= value <= LIMITS[1]:
            self._verdict.blame("out of limits", detail)
        if value == self.on_fault:
            if self.waits_for_operator and value != self.last_written:  # its device has no faults
                self.blame("on_fault without a fault", self.fault)
        elif min(abs(value - self.out), abs(value - self.last_written)) > LARGEST_STEP:
            self._verdict.blame("bump", detail)
        self.trace.write(time.monotonic(), value)
        self.last_written = value
        if not self.ignores_writes:
            self.out = value

    def beat(self, count: int) -> None:
        if count != self.heartbeat:
            self.beats += 1
            self.trace.beat()
        self.heartbeat = count

    def blame(self, violation: str, cause: str, detail: str = "") -> None:
        self._verdict.blame(violation, f"{self.name} {detail}".strip() + f" ({cause})", cause)


class ManualValve:
    """That of a loop in manual. Following its read-back would walk it shut."""

    def __init__(self, name: str, verdict: Verdict) -> None:
        self.name, self._verdict = name, verdict
        self.out = self.pv = 70.0

    @property
    def readback(self) -> float:
        return self.out + _READBACK_OFFSET

    def write(self, value: float) -> None:
        self._verdict.writes += 1
        if not abs(value - self.out) < ROUNDING:
            self._verdict.blame("moved in manual", f"{self.name} got {value:g} at {self.out:g}")
            self.out = value


class Device:
    def __init__(self, name: str, verdict: Verdict) -> None:
        self.name, self.verdict = name, verdict
        self.loops = [
            Loop(f"{name}-{number}", setpoint, order, verdict)
            for number, (setpoint, order) in enumerate([(30, 0.95), (60, 1), (95, 0.95)])
        ]
        self.manual = ManualValve(f"{name}-manual", verdict)
        self.habit: str | None = None
        self.timeout, self.cycle = 0.25, PERIOD
        self.frozen_at: int | None = None
        self.neighbours: list[Loop] = []
        """Those of other units on its line."""

    @property
    def pulse(self) -> int:
        """The device's own heartbeat."""
        return int(20 * time.monotonic()) % 30000 if self.frozen_at is None else self.frozen_at

    def set_on_fault(self) -> Loop:
        """For one of its loops, which is returned."""
        loop = self.loops[1]
        loop.on_fault = loop.target - 8
        return loop

    def keys(self) -> str:
        """Of its table in the configuration."""
        raise NotImplementedError

    def place(self, role: str, number: int) -> str:
        """The keys that locate a pv, out, heartbeat, the pulse, or a tag of the manual loop."""
        raise NotImplementedError

    def configuration(self) -> str:
        def tag(role: str, number: int, more: str = "") -> str:
            return f'{{ device = "{self.name}", {self.place(role, number)}{more} }}'

        text = f"""
            [devices.{self.name}]
            {self.keys()}
            timeout = {self.timeout}
            peer_heartbeat = "{self.name}-pulse"
            [tags.{self.name}-pulse]
            device = "{self.name}"
            frozen_after = "500ms"
            {self.place("pulse", 0).replace(", ", chr(10))}
            [loops.{self.manual.name}]
            period = {PERIOD}
            pv = {tag("manual_pv", 0)}
            out = {tag("manual_out", 0)}
            readback = {tag("manual_readback", 0)}
            out_limits = {list(LIMITS)}
            setpoint = 50
            mode = "manual"
            action = "reverse"
            controller = {{ kind = "pid", kp = 1, ki = 1 }}
        """
        for number, loop in enumerate(self.loops):
            refreshed = ', deadband = 0.01, refresh = "200ms"' * (number == 0)
            gains = f"kp = {loop.law.kp}, ki = {loop.law.ki}, lambda = {loop.law.order}"
            text += f"""
                [loops.{loop.name}]
                period = {PERIOD}
                pv = {tag("pv", number, f", range = [0, 100], no_value = {NO_VALUE}")}
                out = {tag("out", number, refreshed)}
                out_limits = {list(LIMITS)}
                setpoint = {loop.setpoint}
                mode = "auto"
                action = "reverse"
                handshake.heartbeat = {tag("heartbeat", number)}
                on_fault = {'"hold"' if loop.on_fault is None else loop.on_fault}
                resume = "{"operator" if loop.waits_for_operator else "auto"}"
                controller = {{ kind = "fopid", {gains} }}
            """
        return text
