"""The process behind each device, which also judges every write that reaches it."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field

LIMITS = (10, 90)
NO_VALUE = -9999
LARGEST_STEP = 10
"""A healthy loop moves by far less in one write. Another loop's PV would move it by 20 or more."""
_LAG, _SWING, _SWING_PERIOD = 0.5, 1.0, 17.0


@dataclass
class Verdict:
    writes: int = 0
    violations: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def blame(self, violation: str, detail: str) -> None:
        self.violations[violation] += 1
        self.notes.append(f"{violation}: {detail}")


class Loop:
    """A lag with a gain of 1, under a slow disturbance."""

    def __init__(self, name: str, setpoint: float, verdict: Verdict) -> None:
        self.name, self.setpoint, self._verdict = name, setpoint, verdict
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
        load = _SWING * math.sin(2 * math.pi * self._last / _SWING_PERIOD)
        self._pv += (1 - math.exp(-elapsed / _LAG)) * (self.out + load - self._pv)
        return self._pv if self.forced_pv is None else self.forced_pv

    def write(self, value: float) -> None:
        self._verdict.writes += 1
        self.writes += 1
        detail = f"{self.name} got {value:g} at {self.out:g}; its last fault was {self.fault}"
        if not math.isfinite(value):
            self._verdict.blame("non-finite", detail)
            return
        if not LIMITS[0] <= value <= LIMITS[1]:
            self._verdict.blame("out of limits", detail)
        if min(abs(value - self.out), abs(value - self.last_written)) > LARGEST_STEP:
            self._verdict.blame("bump", detail)
        self.last_written = value
        if not self.ignores_writes:
            self.out = value

    def beat(self, count: int) -> None:
        self.beats += count != self.heartbeat
        self.heartbeat = count


class Device:
    def __init__(self, name: str, verdict: Verdict) -> None:
        self.name, self.verdict = name, verdict
        self.loops = [Loop(f"{name}-{n}", sp, verdict) for n, sp in enumerate((30, 60, 95))]
        self.frozen_at: int | None = None
        self.neighbours: list[Loop] = []
        """Those of other units on its line."""

    @property
    def pulse(self) -> int:
        """The device's own heartbeat."""
        return int(20 * time.monotonic()) % 30000 if self.frozen_at is None else self.frozen_at

    def keys(self) -> str:
        """Of its table in the configuration."""
        raise NotImplementedError

    def place(self, role: str, number: int) -> str:
        """The keys that locate a pv, out, heartbeat or the pulse."""
        raise NotImplementedError

    def configuration(self) -> str:
        def tag(role: str, number: int, more: str = "") -> str:
            return f'{{ device = "{self.name}", {self.place(role, number)}{more} }}'

        text = f"""
            [devices.{self.name}]
            {self.keys()}
            timeout = "250ms"
            peer_heartbeat = "{self.name}-pulse"
            [tags.{self.name}-pulse]
            device = "{self.name}"
            frozen_after = "500ms"
            {self.place("pulse", 0).replace(", ", chr(10))}
        """
        for number, loop in enumerate(self.loops):
            refreshed = ', deadband = 0.01, refresh = "200ms"' * (number == 0)
            text += f"""
                [loops.{loop.name}]
                period = "100ms"
                pv = {tag("pv", number, f", range = [0, 100], no_value = {NO_VALUE}")}
                out = {tag("out", number, refreshed)}
                out_limits = {list(LIMITS)}
                setpoint = {loop.setpoint}
                mode = "auto"
                action = "reverse"
                handshake.heartbeat = {tag("heartbeat", number)}
                controller = {{ kind = "fopid", kp = 0.7, ki = 0.6, lambda = 0.95 }}
            """
        return text
