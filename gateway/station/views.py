"""The JSON of the API. A number that is bad or unknown is null."""

import math
from collections import defaultdict
from typing import Any

from controllers import Limits
from controllers.runtime.loop import LARGEST_VALUE
from gateway.station.state import Latest, Row


def overview(latest: Latest) -> dict[str, Any]:
    loops = []
    outputs: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in latest.rows():
        if row.label.decoupler:
            outputs[row.label.decoupler].append(_output(row))
        else:
            loops.append(_loop(row))
    snapshot = latest.snapshot
    return {
        "loops": loops,
        "decouplers": [{"name": name, "outputs": each} for name, each in outputs.items()],
        "devices": [
            {"name": name, "up": why is None, "reason": why}
            for name, why in snapshot.devices.items()
        ],
        "bad_tags": {tag: why for scan in snapshot.scans for tag, why in scan.bad_tags.items()},
        "scans": [
            {"name": scan.name, "cycles": scan.cycles, "overruns": scan.overruns}
            for scan in snapshot.scans
        ],
        "shadow": latest.layout.shadow,
    }


def loop_in_detail(latest: Latest, name: str) -> dict[str, Any]:
    loop, (scan, row) = latest.loops[name], latest.places[name]
    parts = latest.snapshot.scans[scan].parts[:, row].tolist()
    return _loop(latest.row(name)) | {
        "period": loop.period,
        "controller": latest.controller(name),
        "model": latest.config.designs[name].model,
        "setpoint_limits": _span(loop.setpoint_limits),
        "out_limits": _span(loop.out.limits),
        "parts": dict(zip("pid", map(_number, parts), strict=True)),
        "saved": sorted(field for owner, field in latest.settings if owner == name),
    }


def _loop(row: Row) -> dict[str, Any]:
    return _output(row) | {
        "pv": _number(row.pv),
        "setpoint": _number(row.setpoint),
        "target_setpoint": _number(row.target_setpoint),
        "pv_unit": row.label.pv_unit,
        "target_mode": row.target,
        "mode": row.mode,
        "reason": row.reason,
    }


def _output(row: Row) -> dict[str, Any]:
    return {
        "name": row.label.name,
        "out": _number(row.output),
        "out_unit": row.label.out_unit,
        "limited": row.limited,
    }


def _span(limits: Limits) -> list[float] | None:
    return [limits.low, limits.high] if limits.high < LARGEST_VALUE else None


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
