"""Turns the output keys of a loop or a junction into an `Output`."""

import math
from dataclasses import replace

from controllers import Curve, Handshake, Limits, Output, Pulse
from controllers.runtime import LARGEST_VALUE, LAST_COUNT, OFFSET_SHARE
from gateway.config.device_tables import Names
from gateway.config.loop_tables import OutputTable
from gateway.config.problems import Key, Problems, dotted
from gateway.config.tags import Tag, TagBook
from gateway.system.notation import format_duration

_ECHO_SECONDS, _ECHO_PERIODS = 5.0, 3
_ECHO_KEYS = ("readback_tolerance", "readback_delay")
_DEVICE_KEYS = ("readback", "handshake", "pulse", *_ECHO_KEYS)
_NO_HANDSHAKE = Handshake()
_PERCENT = (0.0, 100.0)
_LEAST_PERIODS_A_CYCLE = 2

Span = tuple[float, float]


def limits_of(span: Span | None, rate: float | None) -> Limits:
    return Limits(*span, rate or math.inf) if span else Limits(rate=rate or math.inf)


class OutputBuilder:
    def __init__(self, book: TagBook, names: Names, problems: Problems) -> None:
        self._book, self._names, self._problems = book, names, problems
        self.drivers: dict[str, Key] = {}
        """For each inner loop, the table that drives its setpoint."""

    def build(
        self, table: OutputTable, period: float, key: Key, travel: Span | None = None
    ) -> Output:
        """`travel` is what will be asked of it. It stands in for limits that are not given."""
        if table.out is None:
            keys = "on_fault", "curve", *_DEVICE_KEYS
            self._refuse(table, key, "belongs on the decoupler's outputs", *keys)
            return Output(limits=limits_of(table.out_limits, table.out_rate))
        to, curve = self._book.name_of(table.out, (*key, "out")), self._curve(table, key)
        travel = (min(curve.out), max(curve.out)) if curve else travel
        if to in self._names.junctions:
            self._refuse(table, key, f"belongs on the output of {to}", "on_fault", *_DEVICE_KEYS)
            output = Output(to, limits_of(table.out_limits, table.out_rate))
        elif to in self._names.loops:
            output = self._to_loop(table, to, key)
        else:
            output = self._to_tag(table, to, period, key, travel)
        low, high = output.limits.low, output.limits.high
        if table.on_fault is not None and not low <= table.on_fault <= high:
            self._problems.add(
                (*key, "on_fault"), f"must lie within the limits, {low:g} to {high:g}"
            )
        if travel and (travel[0] >= high or travel[1] <= low):
            self._problems.add(
                (*key, "curve" if curve else "to"), f"lies outside the limits, {low:g} to {high:g}"
            )
            return output
        if travel and not table.out_limits and (travel[0] < low or travel[1] > high):
            self._problems.warn(
                (*key, "curve" if curve else "to"), f"goes past the limits, {low:g} to {high:g}"
            )
        return replace(output, curve=curve) if curve else output

    def _curve(self, table: OutputTable, key: Key) -> Curve | None:
        if table.curve:
            with self._problems.at(*key, "curve"):
                return Curve(table.curve.at, table.curve.out)
        return None

    def _to_loop(self, table: OutputTable, inner: str, key: Key) -> Output:
        if inner in self._book.tags:
            self._problems.add((*key, "out"), f"{inner} is both a tag and a loop; rename one")
        if (first := self.drivers.setdefault(inner, key)) != key:
            mend = "keep one, or give both to a selector"
            self._problems.add((*key, "out"), f"{dotted(first)} drives {inner} too; {mend}")
        self._refuse(table, key, "does not apply when out is a loop", *_DEVICE_KEYS)
        return Output(inner, limits_of(table.out_limits, table.out_rate), on_fault=table.on_fault)

    def _to_tag(
        self, table: OutputTable, name: str, period: float, key: Key, travel: Span | None
    ) -> Output:
        tag, pulse = self._book.tags.get(name), None
        span = table.out_limits or (_PERCENT if table.pulse else tag and tag.range) or travel
        if tag and table.pulse:
            pulse = self._pulse(table, tag, period, key)
            self._book.claim_output(name, (0, 1), key, ("out", "pulse"))
        elif tag and span:
            self._book.claim_output(name, span, key)
        elif tag:
            mend = "such as [0, 100]" + "; or time-proportion the bit with pulse" * tag.is_bit
            self._problems.add((*key, "out_limits"), f"is required, as {name} has no range; {mend}")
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
            pulse=pulse,
        )

    def _pulse(self, table: OutputTable, tag: Tag, period: float, key: Key) -> Pulse | None:
        assert table.pulse
        self._refuse(table, key, "does not apply to a pulse", "readback", "readback_tolerance")
        low, high = table.out_limits or _PERCENT
        if low < _PERCENT[0] or high > _PERCENT[1]:
            self._problems.add((*key, "out_limits"), "are in percent of the cycle: from 0 to 100")
        elif high <= 1:
            self._problems.warn((*key, "out_limits"), f"allow {high:g} % of the cycle at most")
        if tag.range not in (None, (0, 1)):
            self._problems.add((*key, "pulse"), "writes 0 and 1, so its tag must have no range")
        if table.on_fault is None and "on_fault" in table.model_fields_set:
            self._problems.add(
                (*key, "on_fault"),
                "cannot hold a pulse, which goes off in a fault; give a percentage, or remove it",
            )
        if not (table.handshake and table.handshake.heartbeat):
            self._problems.warn(
                (*key, "pulse"),
                "has no handshake with a heartbeat. If the gateway is killed or loses its link, "
                "the bit stays as it was, perhaps on, and the PLC cannot tell",
            )
        with self._problems.at(*key, "pulse"):
            if table.pulse.cycle < (least := _LEAST_PERIODS_A_CYCLE * period):
                raise ValueError(
                    f"needs a cycle of {format_duration(least)} at least, as the bit changes only "
                    "once a period; lengthen the cycle, or shorten the period"
                )
            return Pulse(table.pulse.cycle, table.pulse.shortest)
        return None

    def _handshake(self, table: OutputTable, key: Key) -> Handshake:
        if table.handshake is None:
            return _NO_HANDSHAKE
        key = (*key, "handshake")
        names = {
            role: self._book.name_of(reference, (*key, role))
            for role, reference in table.handshake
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
