"""Turns tag tables into points on devices, and finds those that collide."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from controllers.runtime import LARGEST_VALUE
from gateway.config.device_checks import check_devices
from gateway.config.device_tables import Device, ModbusDevice, TagTable
from gateway.config.problems import Key, Problems, dotted
from gateway.links.modbus.address import ModbusPoint, parse_address
from gateway.links.numbers import DataType
from gateway.links.opcua.address import NodePoint, parse_node_id


@dataclass(frozen=True)
class Tag:
    """Its value is raw·gain + offset."""

    device: str
    point: ModbusPoint | NodePoint
    type: DataType | None
    gain: float
    offset: float
    range: tuple[float, float] | None
    unit: str
    no_value: tuple[float, ...] = ()
    """Raw values that stand for none."""
    frozen_after: float | None = None
    peer_heartbeat: str | None = None
    """The tag that must keep changing for this one to be believed."""
    deadband: float | None = None
    """None if it is written on every tick."""
    refresh: float = math.inf

    @property
    def address(self) -> str:
        return str(self.point)

    @property
    def is_bit(self) -> bool:
        return self.type is DataType.BOOL


class TagBook:
    """All sound tags of a file. One written in place is named after its key."""

    def __init__(self, devices: Mapping[str, Device], problems: Problems) -> None:
        self.tags: dict[str, Tag] = {}
        self._devices, self._problems = devices, problems
        self._keys: dict[str, Key] = {}
        self._writers: defaultdict[object, dict[int | None, Key]] = defaultdict(dict)
        self._memories = {name: _memory_of(device) for name, device in devices.items()}
        check_devices(devices, problems)

    def define(self, name: str, table: TagTable, key: Key) -> None:
        if name in self._keys:
            self._problems.add(key, f"clashes with the tag called {name}; rename that one")
        self._keys[name] = key
        gain, offset = 1.0, 0.0
        if table.raw_range and table.range:
            gain = (table.range[1] - table.range[0]) / (table.raw_range[1] - table.raw_range[0])
            offset = table.range[0] - gain * table.raw_range[0]
            if not 1 / LARGEST_VALUE < abs(gain) < LARGEST_VALUE:
                self._problems.add((*key, "raw_range"), "is out of all proportion to range")
                return
        elif table.raw_range:
            self._problems.add((*key, "range"), "is required: raw_range scales to it")
        if table.raw_range and table.type:
            self._check_fits(table.type, table.raw_range, (*key, "raw_range"))
        if table.no_value and table.type and not table.type.is_float:
            self._check_fits(table.type, table.no_value, (*key, "no_value"))
        device = self._devices.get(table.device)
        if device and (point := self._locate(table, device, key)):
            self.tags[name] = Tag(
                table.device,
                point,
                point.type if isinstance(point, ModbusPoint) else table.type,
                gain,
                offset,
                table.range,
                table.unit,
                table.no_value,
                table.frozen_after,
                device.peer_heartbeat,
                0.0 if table.refresh and table.deadband is None else table.deadband,
                table.refresh or math.inf,
            )

    def name_of(self, reference: str | TagTable, key: Key) -> str:
        if isinstance(reference, str):
            return reference
        self.define(name := dotted(key), reference, key)
        return name

    def claim_output(
        self,
        name: str,
        limits: tuple[float, float],
        key: Key,
        fields: tuple[str, str] = ("out", "out_limits"),
    ) -> None:
        """Check that the table at `key` alone writes this tag, and that its limits fit.

        `fields` are the keys of that table to blame for the tag and for the limits.
        """
        tag, out, out_limits = self.tags[name], (*key, fields[0]), (*key, fields[1])
        point, device = tag.point, self._devices[tag.device]
        place: object = point
        bit = None
        if isinstance(point, ModbusPoint) and isinstance(device, ModbusDevice):
            place, bit = (point.table, point.offset), point.bit_on_wire
            if not point.table.writable:
                self._problems.add(
                    out, f"{name} is at {point}, which is read-only; use a holding or coil"
                )
            elif device.writes == "single" and point.width > 1:
                self._problems.add(
                    out, f'{name} is a {point.type}, which writes = "single" would tear in parts'
                )
        writers = self._writers[self._memories[tag.device], place]
        rivals = (first for at, first in writers.items() if at == bit or None in (at, bit))
        if writers and (first := next(rivals, out)) != out:
            self._problems.add(
                out, f"{dotted(first[:-1])} writes to the same address; give each its own"
            )
        writers.setdefault(bit, out)
        if tag.frozen_after:
            self._problems.add(
                (*self._keys[name], "frozen_after"), "is not for an output, which may well rest"
            )
        if tag.deadband and (fields[0] != "out" or tag.deadband >= limits[1] - limits[0]):
            self._problems.add(
                (*self._keys[name], "deadband"), f"would hide changes of {dotted(out)}; use 0"
            )
        if tag.range and not tag.range[0] <= limits[0] < limits[1] <= tag.range[1]:
            low, high = tag.range
            self._problems.add(
                out_limits, f"must lie within the range of {name}, {low:g} to {high:g}"
            )
        elif tag.type:
            low, high = [round((limit - tag.offset) / tag.gain, 6) for limit in limits]
            self._check_fits(tag.type, (low, high), out_limits)

    def check_together(self) -> None:
        self._check_overlaps()
        for name, device in self._devices.items():
            beat = self.tags.get(device.peer_heartbeat or "")
            key = ("devices", name, "peer_heartbeat")
            if beat and beat.device != name:
                self._problems.add(key, f"is a tag of {beat.device}; use one of this device")
            elif beat and not beat.frozen_after:
                self._problems.add(
                    key, 'needs a tag with a time limit, such as frozen_after = "3s"'
                )

    def _check_overlaps(self) -> None:
        """Two tags may be the same registers, but not parts of each other."""
        tables: defaultdict[object, list[tuple[int, int, str]]] = defaultdict(list)
        for name, tag in self.tags.items():
            if isinstance(point := tag.point, ModbusPoint):
                place = self._memories[tag.device], point.table
                tables[place].append((point.offset, point.end, name))
        for spans in tables.values():
            widest = (0, 0, "")
            for span in sorted(spans):
                if span[0] < widest[1] and span[:2] != widest[:2]:
                    other = self.tags[widest[2]]
                    self._problems.add(
                        (*self._keys[span[2]], "address"),
                        f"overlaps {widest[2]}, a {other.type} that starts at {other.point}; "
                        "check both addresses and types",
                    )
                if span[1] > widest[1]:
                    widest = span

    def _locate(self, table: TagTable, device: Device, key: Key) -> ModbusPoint | NodePoint | None:
        if not isinstance(device, ModbusDevice):
            for field in ("byte_order", "bit"):
                if getattr(table, field) is not None:
                    self._problems.add((*key, field), "applies to Modbus only; remove it")
        # Not `Problems.at`, which would take as long as all the rest.
        at_fault = "address"
        try:
            if not isinstance(device, ModbusDevice):
                return parse_node_id(table.address)
            kind = table.type or (None if table.bit is None else DataType.BOOL)
            if kind is None:
                self._problems.add(
                    (*key, "type"), 'is required on Modbus, such as "float32" or "int16"'
                )
            memory, offset = parse_address(table.address)
            if table.bit is not None and memory.holds_bits:
                self._problems.add((*key, "bit"), f"applies to registers; a {memory} is one bit")
            elif kind:
                at_fault, order = "type", table.byte_order or device.byte_order
                point = ModbusPoint(memory, offset, kind, order, table.bit)
                if point.width > device.max_registers:
                    raise ValueError(f"takes more than max_registers of {table.device}")
                return point
        except ValueError as error:
            self._problems.add((*key, at_fault), error)
        return None

    def _check_fits(self, kind: DataType, raw: tuple[float, ...], key: Key) -> None:
        least, greatest = kind.extremes
        if min(raw) < least or max(raw) > greatest:
            self._problems.add(
                key,
                f"needs raw values from {min(raw):g} to {max(raw):g}, "
                f"but type {kind} holds {least:g} to {greatest:g}",
            )


def _memory_of(device: Device) -> object:
    """Two device tables can name one device."""
    unit = device.unit_id if isinstance(device, ModbusDevice) else None
    return device.url.endpoint or device.url.path, unit
