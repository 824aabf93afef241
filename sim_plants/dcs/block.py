"""The DCS's side of the handshake: a control block that lends out its valve and takes it back.

deploy/plc holds the same logic as Structured Text, and a test runs the two side by side.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from sim_plants.models.plant import LocalLoop, Signal

_FILTER_SHARE = 0.1  # of the derivative time


class BlockMode(IntEnum):
    MANUAL = 1
    AUTO = 2
    REMOTE_SETPOINT = 3
    REMOTE_OUTPUT = 4


@dataclass(frozen=True)
class Shedding:
    watchdog: float = 3.0
    """Seconds without a change of the heartbeat after which the block sheds."""
    shed_to: BlockMode = BlockMode.AUTO
    auto_return: bool = False
    """Whether it grants again by itself. Otherwise an operator must ask for the remote mode."""


class ControlBlock:
    """Works on the tags in `values`: its own, and the setpoint and the valve of its loop."""

    def __init__(
        self,
        loop: LocalLoop,
        shedding: Shedding,
        signals: Mapping[str, Signal],
        values: dict[str, float],
    ) -> None:
        self.loop, self._shedding, self._values = loop, shedding, values
        self._setpoint, self._valve = signals[loop.setpoint], signals[loop.valve]
        remote = BlockMode.REMOTE_SETPOINT if loop.is_inner else BlockMode.REMOTE_OUTPUT
        modes = "1 manual, 2 auto, 3 remote setpoint, 4 remote output"
        self.measurements = self._own(
            Signal("mode", "", 1, 4, BlockMode.AUTO, modes, int),
            _flag("granted", "The block takes the remote value"),
            _flag("at_high", "A higher remote value would have no effect"),
            _flag("at_low", "A lower remote value would have no effect"),
            _flag("shed", "The block took control back, and has not granted it since"),
        )
        self.settings = self._own(
            _remote("remote_setpoint", self._setpoint, values),
            _remote("remote_output", self._valve, values),
            _flag("ready", "The remote controller could control"),
            Signal("heartbeat", "", 0, 32767, 0, "The remote controller keeps changing it", int),
            Signal("target_mode", "", 1, 4, remote, f"The operator's wish: {modes}", int),
            Signal("remote_mode", "", 3, 4, remote, "The one remote mode that is granted", int),
        )
        values |= {each.name: float(each.initial) for each in self.measurements + self.settings}
        self._local = BlockMode.AUTO
        self._last_beat, self._silence = 0.0, math.inf
        self._error, self._pv, self._slope = 0.0, math.nan, 0.0

    def __getitem__(self, tag: str) -> float:
        return self._values[f"{self.loop.name}.{tag}"]

    def __setitem__(self, tag: str, value: float) -> None:
        self._values[f"{self.loop.name}.{tag}"] = float(value)

    def holds(self, tag: str) -> bool:
        """Whether the block itself moves this tag now, so that nobody else may."""
        if tag == self.loop.valve:
            return self["mode"] != BlockMode.MANUAL
        return tag == self.loop.setpoint and self["mode"] == BlockMode.REMOTE_SETPOINT

    def execute(self, pv: float, seconds: float) -> None:
        """One scan. `pv` is NaN if it is bad."""
        values, setpoint, valve = self._values, self._setpoint, self._valve
        mode = self._next_mode(math.isfinite(pv), seconds)
        # On the scan that grants, the remote value may be one left from long ago.
        if mode == self["mode"] == BlockMode.REMOTE_SETPOINT:
            values[setpoint.name] = _within(setpoint, self["remote_setpoint"])
        elif mode == self["mode"] == BlockMode.REMOTE_OUTPUT:
            values[valve.name] = _within(valve, self["remote_output"])
        move = self._pid_move(pv, seconds)
        if mode in (BlockMode.AUTO, BlockMode.REMOTE_SETPOINT):
            values[valve.name] = _within(valve, values[valve.name] + move)
        self["mode"], self["granted"] = mode, mode >= BlockMode.REMOTE_SETPOINT
        # Back-calculation: a controller that tracks these starts from where the loop is.
        self["remote_setpoint"], self["remote_output"] = values[setpoint.name], values[valve.name]
        self._flag_limits()

    def _next_mode(self, pv_good: bool, seconds: float) -> BlockMode:
        self._silence = 0.0 if self["heartbeat"] != self._last_beat else self._silence + seconds
        self._last_beat = self["heartbeat"]
        target = BlockMode(int(self["target_mode"]))
        if target <= BlockMode.AUTO:
            self._local = target
        elif (
            target == self["remote_mode"]
            and self["ready"]
            and self._silence < self._shedding.watchdog
            and (pv_good or target is BlockMode.REMOTE_OUTPUT)
        ):
            self["shed"] = False
            return target
        elif self["granted"]:
            self["shed"], self._local = True, self._shedding.shed_to
            if not self._shedding.auto_return:
                self["target_mode"] = self._local
        return self._local if pv_good else BlockMode.MANUAL

    def _pid_move(self, pv: float, seconds: float) -> float:
        """Velocity form: it runs in every mode, so none bumps, and it has nothing to wind up."""
        loop, error = self.loop, self._values[self.loop.setpoint] - pv
        move = slope = 0.0
        if math.isfinite(pv - self._pv):
            lag = _FILTER_SHARE * loop.kd / loop.kp if loop.kp else 0.0
            slope = (lag * self._slope + pv - self._pv) / (lag + seconds)
            move = loop.kp * (error - self._error) + loop.ki * error * seconds
            move -= loop.kd * (slope - self._slope)
        self._error, self._pv, self._slope = error, pv, slope
        return move

    def _flag_limits(self) -> None:
        output, setpoint = self["remote_output"], self["remote_setpoint"]
        high, low = output >= self._valve.high, output <= self._valve.low
        if self["remote_mode"] == BlockMode.REMOTE_SETPOINT:
            if self.loop.kp + self.loop.ki < 0:
                high, low = low, high
            high, low = (
                high or setpoint >= self._setpoint.high,
                low or setpoint <= self._setpoint.low,
            )
        self["at_high"], self["at_low"] = high, low

    def _own(self, *signals: Signal) -> tuple[Signal, ...]:
        return tuple(replace(each, name=f"{self.loop.name}.{each.name}") for each in signals)


def _flag(name: str, description: str) -> Signal:
    return Signal(name, "", 0, 1, 0, description, bool)


def _remote(name: str, of: Signal, values: Mapping[str, float]) -> Signal:
    description = f"Sets {of.name} while granted, else follows it"
    return replace(of, name=name, initial=values[of.name], description=description)


def _within(signal: Signal, value: float) -> float:
    return float(min(max(value, signal.low), signal.high))
