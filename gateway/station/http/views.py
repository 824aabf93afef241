"""The JSON of the API. A number that is bad or unknown is null."""

import math
import time
from collections import defaultdict
from dataclasses import asdict
from typing import Any

from controllers import Loop
from controllers.health.assess import LoopHealth
from gateway.config.retuning import as_published, in_all_forms
from gateway.ipc.snapshot import StandbyStatus
from gateway.station.state import Latest, Row, span_of
from gateway.station.station import Station


def overview(station: Station) -> dict[str, Any]:
    loops = []
    outputs: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in station.latest.rows():
        if row.label.junction:
            outputs[row.label.junction].append(_output(row))
        else:
            loops.append(_loop(station, row))
    snapshot = station.latest.snapshot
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
        "shadow": station.latest.layout.shadow,
        "role": station.latest.role,
        "standby": snapshot.standby and _standby(snapshot.standby),
        "reload_refused": snapshot.reloads.last_refused,
        "storage_problem": station.recorder.problem or station.latest.lost_state,
    }


def loop_in_detail(station: Station, name: str) -> dict[str, Any]:
    latest = station.latest
    loop, (scan, row) = latest.loops[name], latest.places[name]
    parts = latest.snapshot.scans[scan].parts[:, row].tolist()
    schedule, design = loop.schedule, latest.config.designs[name]
    spans, controller = latest.config.spans_of(loop), latest.controller(name)
    return _loop(station, latest.row(name)) | {
        "period": loop.period,
        "action": loop.action,
        "controller": as_published(loop, spans, controller, design.controller),
        "gains": in_all_forms(controller, loop.period, spans, schedule),
        "scheduled": [key for key in ("kp", "ki", "kd", "gain") if getattr(schedule, key, None)],
        "model": design.model,
        "setpoint_limits": span_of(loop.setpoint_limits),
        "parts": dict(zip("pid", map(_number, parts), strict=True)),
        "saved": sorted(field for owner, field in latest.settings if owner == name),
        "wiring": _wiring(latest, loop),
        "health": _health(station.assessor.of(name)),
    }


def _loop(station: Station, row: Row) -> dict[str, Any]:
    latest, name = station.latest, row.label.name
    health = station.assessor.of(name)
    return {
        **_output(row),
        "pv": _number(row.pv),
        "setpoint": _number(row.setpoint),
        "target_setpoint": _number(row.target_setpoint),
        "pv_unit": row.label.pv_unit,
        "pv_range": latest.pv_ranges[name],
        "out_limits": span_of(latest.loops[name].out.limits),
        "target_mode": row.target,
        "mode": row.mode,
        "reason": row.reason,
        "stale": latest.snapshot.scans[latest.places[name][0]].stuck,
        "stalled": name in station.assessor.stalls.stalled,
        "dropped": latest.snapshot.dropped_moves.get(name),
        "oscillating": health.oscillating,
        "stiction": health.stiction,
    }


def _output(row: Row) -> dict[str, Any]:
    return {
        "name": row.label.name,
        "out": _number(row.output),
        "out_unit": row.label.out_unit,
        "limited": row.limited,
    }


def _wiring(latest: Latest, loop: Loop) -> dict[str, str | None]:
    config, inner = latest.config, loop.out.to in latest.loops
    return {
        "pv": loop.pv,
        "setpoint": loop.setpoint if isinstance(loop.setpoint, str) else None,
        "out": None if inner else loop.out.to,
        "inner": loop.out.to if inner else None,
        "outer": next(
            (each.name for each in config.loops if each.out.to == loop.name),
            next((d.name for d in config.decouplers for o in d.outputs if o.to == loop.name), None),
        ),
        "decoupler": next((d.name for d in config.decouplers if loop.name in d.loops), None),
    }


def _health(health: LoopHealth) -> dict[str, Any]:
    epoch = time.time() - time.monotonic()
    fields = asdict(health)
    fields["time_in_mode"].pop("", None)
    return fields | {"judged": health.judged and [epoch + each for each in health.judged]}


def _standby(status: StandbyStatus) -> dict[str, Any]:
    keys = "group", "name", "holder", "takeovers", "peers", "differing", "problem"
    return {key: getattr(status, key) for key in keys}


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
