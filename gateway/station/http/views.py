"""The JSON of the API. A number that is bad or unknown is null."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from controllers import InvertedDecoupler, Loop, Selector
from controllers.health.assess import LoopHealth
from gateway.config.retuning import as_published, in_all_forms
from gateway.ipc.snapshot import StandbyStatus
from gateway.station.state import SELECTED, Latest, Row, span_of
from gateway.station.station import Station
from gateway.station.wiring import last_outlet, named_feeder, outer_loops

_USUAL_KINDS = "decoupler", "selector", "splitter", "curve"

Signals = dict[str, dict[str, float | None]]
"""By outlet, and then by name."""


def overview(station: Station) -> dict[str, Any]:
    rows, signals = list(station.latest.rows()), _signals(station.latest)
    loops = [_loop(station, row, signals) for row in rows if not row.label.junction]
    junctions: dict[str, list[dict[str, Any]]] = {kind: [] for kind in _USUAL_KINDS}
    for kind, junction in _junctions(station.latest, rows, signals):
        junctions.setdefault(kind, []).append(junction)
    inverted = station.latest.config.graph.inverted
    junctions["decoupler"] += [_inverted(station.latest, each, signals) for each in inverted]
    snapshot = station.latest.snapshot
    return {
        "loops": loops,
        **{f"{kind}s": each for kind, each in junctions.items()},
        "junction_kinds": [kind for kind, each in junctions.items() if each],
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
    after = latest.config.graph.downstream(name)
    inverted = latest.config.graph.inverted_of.get(name)
    signals = _signals(latest, only=[name, *after, *(inverted.loops if inverted else ())])
    junctions = [*_junctions(latest, map(latest.row, after), signals)]
    if inverted:
        junctions.insert(0, ("decoupler", _inverted(latest, inverted, signals)))
    return _loop(station, latest.row(name), signals) | {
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
        "junctions": [{"kind": kind} | each for kind, each in junctions],
        "health": _health(station.assessor.of(name)),
    }


def _signals(latest: Latest, only: list[str] | None = None) -> Signals:
    signals: Signals = defaultdict(dict)
    for name, (rows, values) in latest.shown_signals().items():
        wanted = np.isin(rows, [latest.row_of[x] for x in only]) if only else slice(None)
        for row, value in zip(rows[wanted].tolist(), values[wanted].tolist(), strict=True):
            signals[latest.labels[row].outlet][name] = _number(value)
    return signals


def _junctions(
    latest: Latest, rows: Iterable[Row], signals: Signals
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The kind and the JSON of each junction that these rows belong to."""
    graph, chosen = latest.config.graph, latest.signal(SELECTED)
    grouped: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        if row.label.junction:
            grouped[row.label.kind, row.label.junction].append(row)
    for (kind, name), its in grouped.items():
        outputs = [_output(row) for row in its]
        for output, row in zip(outputs, its, strict=True):
            if own := signals.get(row.label.outlet):
                output["signals"] = own
        junction: dict[str, Any] = {"name": name, "outputs": outputs}
        if isinstance((outlet := graph[its[0].label.outlet]).source, Selector):
            inputs = {named_feeder(graph, x): chosen[latest.row_of[x]] for x in outlet.feeders}
            selected = next((each for each, flag in inputs.items() if flag == 1), None)
            junction |= {"inputs": [*inputs], "selected": selected}
        yield kind, junction


def _inverted(latest: Latest, decoupler: InvertedDecoupler, signals: Signals) -> dict[str, Any]:
    """Its outputs are those of its loops, under the names of what they drive."""
    outputs = [
        _output(latest.row(loop))
        | {"name": latest.loops[loop].out.to, "loop": loop}
        | {"signals": {"decoupling": signals[loop].get("decoupling")}}
        for loop in decoupler.loops
    ]
    return {"name": decoupler.name, "outputs": outputs}


def _loop(station: Station, row: Row, signals: Signals) -> dict[str, Any]:
    latest, name = station.latest, row.label.name
    loop, health, own = latest.loops[name], station.assessor.of(name), signals.get(name, {})
    return {
        **_output(row),
        "pv": _number(row.pv),
        "setpoint": _number(row.setpoint),
        "target_setpoint": _number(row.target_setpoint),
        "pv_unit": row.label.pv_unit,
        "pv_range": latest.pv_ranges[name],
        "out_limits": latest.out_limits(name),
        "ratio_of": loop.ratio and loop.ratio.of,
        "gap": loop.gap,
        "selected": None if own.get(SELECTED) is None else bool(own[SELECTED]),
        "signals": own,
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


def _wiring(latest: Latest, loop: Loop) -> dict[str, Any]:
    graph, name = latest.config.graph, loop.name
    last, feeders = last_outlet(graph, name), graph[name].feeders
    junction = graph.junction_fed_by(last.name)
    mixing = junction if junction and junction.kind == "decoupler" else None
    decoupler = graph.inverted_of.get(name, mixing)
    return {
        "pv": loop.pv,
        "setpoint": loop.setpoint if isinstance(loop.setpoint, str) else None,
        "ratio_of": loop.ratio and loop.ratio.of,
        "out": loop.out.to if last.on_device else None,
        "inner": None if last.on_device or junction else loop.out.to,
        "outer": named_feeder(graph, feeders[0]) if feeders else None,
        "outer_loops": outer_loops(graph, name),
        "decoupler": decoupler and decoupler.name,
        "junction": junction and junction.name,
        "junction_kind": junction and junction.kind,
        "curve": loop.out.curve is not None,
        "pulse": any(graph[each].out.pulse for each in (name, *graph.downstream(name))),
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
