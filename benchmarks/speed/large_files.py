"""Configuration files of many loops, in the shapes that plants have. Release 0.1.0 reads them."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple


class Shape(NamedTuple):
    named_tags: bool = False
    opcua: bool = False
    devices: int = 1
    fractional: bool = False
    alike: bool = False
    """All loops have the same controller."""
    own_filters: bool = False
    """Each derivative has its own filter time, so no two laws share a filter."""
    cascades: bool = False
    """Every second loop drives the setpoint of the one before it."""
    models: int = 0
    """How many different models the loops have."""


SHAPES = {
    "Modbus, tags in place, PID, all alike": Shape(alike=True),
    "Modbus, named tags, 100 devices, FOPID": Shape(named_tags=True, devices=100, fractional=True),
    "OPC UA, named tags, PID, cascades, own filters": Shape(
        named_tags=True, opcua=True, cascades=True, own_filters=True
    ),
    "OPC UA, tags in place, FOPID, one model": Shape(
        opcua=True, fractional=True, alike=True, models=1
    ),
}


def large_file(shape: Shape, loops: int) -> str:
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items()) + "\n"
        for name, table in _tables(shape, loops)
    )


def _tables(shape: Shape, loops: int) -> Iterator[tuple[str, dict[str, Any]]]:
    for number in range(shape.devices):
        scheme, more = ("opc.tcp", {"security": "none"}) if shape.opcua else ("modbus-tcp", {})
        yield f"devices.plc-{number}", {"url": f"{scheme}://127.0.0.1:{20000 + number}", **more}
    for number in range(loops):
        device, slot = divmod(number, loops // shape.devices)
        loop = _loop(shape, number)
        for role, memory in ("pv", "input"), ("out", "holding"):
            if role in loop:
                continue
            name = f"{role.upper()}-{number}"
            where = {"address": f"{memory}:{2 * slot}", "type": "float32"}
            where = {"address": f"nsu=urn:plant;s={name}"} if shape.opcua else where
            tag = {"device": f"plc-{device}", **where, "range": [0, 100], "unit": "%"}
            loop[role] = name if shape.named_tags else tag
            if shape.named_tags:
                yield f"tags.{name}", tag
        yield f"loops.TIC-{number}", loop


def _loop(shape: Shape, number: int) -> dict[str, Any]:
    own = 1 if shape.alike else 1 + number / 1e5
    controller = {"kind": "pid", "kp": own, "ki": 0.05 * own, "kd": 0.1 * own}
    if shape.own_filters:
        controller["tf"] = 2 * own
    if shape.fractional:
        controller |= {"kind": "fopid", "lambda": 0.9, "mu": 0.5}
    loop = {"period": "200ms", "action": "reverse", "controller": controller, "out_rate": 50}
    if shape.cascades and number % 2 == 0:
        loop |= {"mode": "cascade"}
    else:
        loop |= {"mode": "auto", "setpoint": 40}
        loop |= {"out": f"TIC-{number - 1}"} if shape.cascades else {}
    if shape.models:
        loop["model"] = f"exp(-2*s)/({30 + number % shape.models / 100}*s+1)"
    return loop


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    return json.dumps(value)
