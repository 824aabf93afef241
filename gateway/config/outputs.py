"""Turns the output keys of a loop or decoupler into an `Output`."""

import math
from collections.abc import Collection

from controllers import Handshake, Limits, Output
from controllers.runtime.actuators import OFFSET_SHARE
from controllers.runtime.handshake import LAST_COUNT
from controllers.runtime.loop import LARGEST_VALUE
from gateway.config.loop_tables import OutputTable
from gateway.config.problems import Key, Problems, dotted
from gateway.config.tags import TagBook

_ECHO_SECONDS, _ECHO_PERIODS = 5.0, 3
_ECHO_KEYS = ("readback_tolerance", "readback_delay")
_DEVICE_KEYS = ("readback", "handshake", *_ECHO_KEYS)


def limits_of(span: tuple[float, float] | None, rate: float | None) -> Limits:
    return Limits(*span, rate or math.inf) if span else Limits(rate=rate or math.inf)


class OutputBuilder:
    def __init__(self, book: TagBook, loops: Collection[str], problems: Problems) -> None:
        self._book, self._loops, self._problems = book, loops, problems
        self.drivers: dict[str, Key] = {}
        """For each inner loop, the table that drives its setpoint."""

    def build(self, table: OutputTable, period: float, key: Key) -> Output:
        if table.out is None:
            self._refuse(
                table, key, "belongs on the decoupler's outputs", "on_fault", *_DEVICE_KEYS
            )
            return Output(limits=limits_of(table.out_limits, table.out_rate))
        to = self._book.name_of(table.out, (*key, "out"))
        output = (
            self._to_loop(table, to, key)
            if to in self._loops
            else self._to_tag(table, to, period, key)
        )
        low, high = output.limits.low, output.limits.high
        if table.on_fault is not None and not low <= table.on_fault <= high:
            self._problems.add(
                (*key, "on_fault"), f"must lie within the limits, {low:g} to {high:g}"
            )
        return output

    def _to_loop(self, table: OutputTable, inner: str, key: Key) -> Output:
        if inner in self._book.tags:
            self._problems.add((*key, "out"), f"{inner} is both a tag and a loop; rename one")
        if (first := self.drivers.setdefault(inner, key)) != key:
            self._problems.add((*key, "out"), f"{dotted(first)} drives {inner} too; keep one")
        self._refuse(table, key, "does not apply when out is a loop", *_DEVICE_KEYS)
        return Output(inner, limits_of(table.out_limits, table.out_rate), on_fault=table.on_fault)

    def _to_tag(self, table: OutputTable, name: str, period: float, key: Key) -> Output:
        tag = self._book.tags.get(name)
        span = table.out_limits or (tag.range if tag else None)
        if tag and span:
            self._book.claim_output(name, span, key)
        elif tag:
            self._problems.add(
                (*key, "out_limits"), f"is required, as {name} has no range; such as [0, 100]"
            )
        limits = limits_of(span, table.out_rate)
        readback = table.readback and self._book.name_of(table.readback, (*key, "readback"))
        handshake = self._handshake(table, key)
        shown = self._book.tags.get(readback or name)
        # A tag's own range is checked as it is read, and says more than the limits do.
        believed = (-LARGEST_VALUE, LARGEST_VALUE) if shown and shown.range else None
        if readback and readback != name:
            # A position may lag or be off by its calibration. Following it would walk the valve.
            self._refuse(table, key, "applies only when out is its own read-back", *_ECHO_KEYS)
            return Output(
                name, limits, readback, table.on_fault, handshake=handshake, readback_range=believed
            )
        default_delay = max(_ECHO_SECONDS, _ECHO_PERIODS * period)
        return Output(
            name,
            limits,
            on_fault=table.on_fault,
            echo_tolerance=table.readback_tolerance or OFFSET_SHARE * (limits.high - limits.low),
            echo_delay=default_delay if table.readback_delay is None else table.readback_delay,
            handshake=handshake,
            readback_range=believed,
        )

    def _handshake(self, table: OutputTable, key: Key) -> Handshake:
        key = (*key, "handshake")
        names = {
            role: self._book.name_of(reference, (*key, role))
            for role, reference in table.handshake or ()
            if reference is not None
        }
        beat = self._book.tags.get(names.get("heartbeat", ""))
        toggles = beat is not None and beat.is_bit
        for role, highest in ("ready", 1), ("heartbeat", 1 if toggles else LAST_COUNT):
            if names.get(role) in self._book.tags:
                self._book.claim_output(names[role], (0, highest), key, (role, role))
        if len(set(names.values())) < len(names):
            self._problems.add(key, "uses one tag for two signals; give each its own")
        if "granted" in names and "heartbeat" not in names:
            self._problems.warn(key, "has no heartbeat, so the DCS cannot tell a dead gateway")
        return Handshake(**names, toggles=toggles)

    def _refuse(self, table: OutputTable, key: Key, why: str, *names: str) -> None:
        for name in names:
            if getattr(table, name) is not None:
                self._problems.add((*key, name), f"{why}; remove it")
