"""The file that describes a scheme."""

import json

from benchmarks.deterministic.scheme import (
    FEEDFORWARD_GAIN,
    FLOW,
    GAINS,
    KINDS,
    MODEL_GAIN,
    PLANT_LAG,
    SIGNALS,
    Loop,
    Scheme,
    Valve,
)


def configuration(scheme: Scheme, words: dict[str, dict[str, object]]) -> str:
    """`words` holds what can be edited: of each loop, and under "" of the devices."""
    lines = []
    for number, name in enumerate(scheme.devices):
        url = f"modbus-tcp://127.0.0.1:{words['']['port'] + number}"
        lines.append(f"devices.{name} = {_toml({'url': url, 'timeout': words['']['timeout']})}")
    ranged = [each.readback for each in scheme.valves if each.has_range]
    ranged += [loop.pv for loop in scheme.loops if loop.is_ratio]
    for number, (name, device) in enumerate(scheme.tags.items()):
        tag = {"device": device, "address": f"holding:{2 * number}", "type": "float32"}
        lines.append(
            f'tags."{name}" = {_toml(tag | {"range": [0, 100]} if name in ranged else tag)}'
        )
    for loop in scheme.loops[:: -1 if words[""]["reversed"] else 1]:
        lines.append(f"loops.{loop.name} = {_toml(_loop(scheme, loop, words[loop.name]))}")
    for junction in scheme.junctions:
        outputs = [_output(scheme, branch.out) for branch in junction.branches]
        if junction.kind == "split":
            for table, branch in zip(outputs, junction.branches, strict=True):
                table |= {"from": branch.at, "to": branch.to}
            lines.append(f"splitters.{junction.name} = {_toml({'outputs': outputs})}")
        elif junction.way:
            table = {"kind": junction.kind} | outputs[0]
            lines.append(f"selectors.{junction.name} = {_toml(table)}")
    if scheme.kind in KINDS[2:]:
        outputs = [_output(scheme, name) for name in ("V1", "V2")]
        table = {"kind": scheme.kind, "loops": ["A", "C"], "outputs": outputs}
        lines.append(f"decouplers.D = {_toml(table | _matrices(scheme.kind))}")
    if scheme.coupling:
        outputs = [_output(scheme, name) for name in ("V1", "V2")]
        table = {"kind": "inverted", "process": "P", "loops": ["A", "C"], "outputs": outputs}
        lines.append(f"decouplers.D = {_toml(table)}")
        lines.append(f"processes.P = {_toml(_process(scheme, words['']['coupling']))}")
    return "\n".join(lines) + "\n"


def _loop(scheme: Scheme, loop: Loop, words: dict[str, object]) -> dict[str, object]:
    table = {"period": scheme.period * loop.ticks, "pv": loop.pv, "action": "reverse"}
    table |= {"resume": "operator" if loop.waits else "auto"}
    table |= {key: words[key] for key in ("mode", "setpoint")}
    table["controller"] = {"kind": "pid", "kp": words["kp"], "ki": loop.ki}
    table |= {"gap": loop.gap or None, "pv_filter": loop.pv_filter or None}
    if loop.is_ratio:
        table |= {"setpoint": {"ratio": words["setpoint"], "of": FLOW}, "setpoint_limits": [0, 100]}
    if delay := loop.feedforward_delay:
        table["feedforward"] = {"tag": FLOW, "gain": FEEDFORWARD_GAIN, "dead_time": delay}
    if delay := loop.predicted_delay:
        model = f"{MODEL_GAIN}*exp(-{delay}*s)/({PLANT_LAG}*s+1)"
        table |= {"predictor": "smith", "model": model}
    if isinstance(scheme.parts.get(loop.out), Loop):
        return table | {"out": loop.out, "out_limits": [0, 100], "on_fault": loop.on_fault}
    has_own = loop.out and not (scheme.coupling and loop.name != "B")
    return table | (_output(scheme, loop.out) if has_own else {})


def _output(scheme: Scheme, name: str) -> dict[str, object]:
    part = scheme.parts[name]
    if isinstance(part, Valve):
        return {
            "out": name,
            "out_limits": part.limits,
            "out_rate": part.rate,
            "on_fault": part.on_fault,
            "readback": None if part.pulse else part.readback,
            "handshake": {each: f"{name}.{each}" for each in SIGNALS if part.handshake},
            "pulse": part.pulse and part.pulse._asdict(),
        }
    if part.kind == "curve":
        (curve,) = part.branches
        return _output(scheme, curve.out) | {"curve": {"at": curve.at, "out": curve.to}}
    return {"out": name}


def _matrices(kind: str) -> dict[str, object]:
    if kind == "static":
        return {"gain": GAINS}
    b = [[gain / PLANT_LAG for gain in row] for row in GAINS]
    a = [[-1 / PLANT_LAG, 0], [0, -1 / PLANT_LAG]]
    return {"a": a, "b": b, "c": [[1, 0], [0, 1]], "states": ["A.pv", "C.pv"]}


def _process(scheme: Scheme, scale: float) -> dict[str, object]:
    """The one that calls for the scheme's decoupler."""
    (d12, d21), (first, second), ahead = scheme.coupling

    def model(gain: float, periods: int) -> str:
        return f"{MODEL_GAIN * gain:g}*exp(-{periods * scheme.period:g}*s)/({PLANT_LAG}*s+1)"

    rows = [
        [model(1, ahead), model(-d12 * scale, first)],
        [model(-d21 * scale, second + ahead), model(1, 0)],
    ]
    return {"inputs": ["V1", "V2"], "outputs": ["A.pv", "C.pv"], "model": rows}


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{key} = {_toml(each)}" for key, each in value.items() if each is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)
