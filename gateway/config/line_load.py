"""Whether each serial line can carry its scans."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from gateway.config.device_tables import Device, ModbusDevice
from gateway.config.problems import dotted
from gateway.config.tags import Tag
from gateway.links.modbus.address import ModbusPoint
from gateway.links.modbus.blocks import Planner
from gateway.links.modbus.settings import LineSettings
from gateway.system.notation import format_duration

# The bytes of a request and its reply on a serial line, without the data.
_READ_BYTES, _WRITE_BYTES = 8 + 5, 9 + 8
_MOST_LOAD = 0.8
"""The devices' own time to answer is not known, and comes on top."""


def line_warnings(
    devices: Mapping[str, Device],
    tags: Mapping[str, Tag],
    scans: Iterable[tuple[float, Sequence[str], Sequence[str]]],
) -> list[str]:
    """`scans` gives each period, with the names of the tags that it reads and writes."""
    loads: defaultdict[LineSettings, float] = defaultdict(float)
    shortest: dict[LineSettings, tuple[float, str]] = {}
    for period, read, written in scans:
        beats = {beat for name in read if (beat := tags[name].peer_heartbeat)}
        for names, writing in (({*read, *beats}, False), (set(written), True)):
            for name, points in _by_device(names, tags).items():
                if isinstance(device := devices[name], ModbusDevice):
                    loads[line := device.line] += _seconds(device, points, writing) / period
                    shortest[line] = min(shortest.get(line, (period, name)), (period, name))
    return [
        f"{dotted(('devices', name))}: its requests take {load:.0%} of the time on {line.url}"
        f"{f' at {line.baud} baud' if line.baud else ''}, so ticks of {format_duration(period)} "
        "will be skipped; lengthen the periods, or speed up the line"
        for line, load in loads.items()
        for period, name in [shortest[line]]
        if load > _MOST_LOAD
    ]


def takes_line_time(device: Device) -> bool:
    """Whether its requests take a time that is known."""
    return isinstance(device, ModbusDevice) and bool(device.line.baud or device.pause)


def _by_device(names: Iterable[str], tags: Mapping[str, Tag]) -> dict[str, list[ModbusPoint]]:
    points = defaultdict(list)
    for name in names:
        if isinstance(point := tags[name].point, ModbusPoint):
            points[tags[name].device].append(point)
    return points


def _seconds(device: ModbusDevice, points: Sequence[ModbusPoint], writing: bool) -> float:
    line, planner = device.line, Planner(points, device.unit, writing=writing)
    seconds = 0.0
    for block in planner.plan(planner.order):
        data = (block.count + 7) // 8 if block.table.holds_bits else 2 * block.count
        seconds += line.byte_time * (data + (_WRITE_BYTES if writing else _READ_BYTES))
        seconds += line.frame_gap + max(line.frame_gap, device.pause)
    return seconds
