"""Coupled plants from the literature, and loops for them."""

import json

import numpy as np

from controllers import Action, Fopid, Loop, Mode, Output, Process, ProcessMatrix

COLUMN = [
    ["12.8*exp(-60*s)/(1002*s+1)", "-18.9*exp(-180*s)/(1260*s+1)"],
    ["6.6*exp(-420*s)/(654*s+1)", "-19.4*exp(-180*s)/(864*s+1)"],
]
COLUMN_GAINS = [[12.8, -18.9], [6.6, -19.4]]

MINIMUM_PHASE = (0.70, 0.60), (3.33, 3.35), (62, 90, 23, 30)
NON_MINIMUM_PHASE = (0.43, 0.34), (3.14, 3.29), (63, 91, 39, 56)
_AREAS = 28, 32, 28, 32


def tank_matrices(setting):
    """Johansson's quadruple tank as a, b and c."""
    (g1, g2), (k1, k2), times = setting
    a = np.diag([-1 / each for each in times])
    a[0, 2], a[1, 3] = _AREAS[2] / _AREAS[0] / times[2], _AREAS[3] / _AREAS[1] / times[3]
    flows = [[g1 * k1, 0], [0, g2 * k2], [0, (1 - g2) * k2], [(1 - g1) * k1, 0]]
    return a, np.array(flows) / np.array(_AREAS)[:, None], 0.5 * np.eye(2, 4)


def tank_model(setting):
    (g1, g2), (k1, k2), (t1, t2, t3, t4) = setting
    c1, c2 = 0.5 * t1 / _AREAS[0], 0.5 * t2 / _AREAS[1]
    return [
        [f"{g1 * k1 * c1}/({t1}*s+1)", f"{(1 - g2) * k2 * c1}/(({t1}*s+1)*({t3}*s+1))"],
        [f"{(1 - g1) * k1 * c2}/(({t2}*s+1)*({t4}*s+1))", f"{g2 * k2 * c2}/({t2}*s+1)"],
    ]


def process(rows, inputs=None, outputs=None, name="P", **more):
    """From u1, u2 and so on, to y1, y2 and so on."""
    inputs = inputs or [f"u{n + 1}" for n in range(len(rows[0]))]
    outputs = outputs or [f"y{n + 1}" for n in range(len(rows))]
    return Process(name, inputs, outputs, ProcessMatrix.parse(rows), **more)


def pi(kc, ti):
    return Fopid(kc, kc / ti)


def loop(number, law, period=1.0, out=..., **more):
    """Loop C1 measures y1, and moves u1 unless told otherwise."""
    out = Output(f"u{number}" if out is ... else out) if not isinstance(out, Output) else out
    more = {"setpoint": 0.0, "mode": Mode.AUTO} | more
    action, pv = more.pop("action", Action.REVERSE), more.pop("pv", f"y{number}")
    return Loop(f"C{number}", period, law, action, pv, out, **more)


def loops(laws, period=1.0, out=...):
    return [loop(n, law, period, out) for n, law in enumerate(laws, 1)]


def tags_text(count=4):
    """The device "plc" with the tags u1, y1 and x1, u2, y2 and x2, and so on."""
    lines = [
        f'tags.{letter}{n + 1} = {{ device = "plc", address = "holding:{first + 2 * n}", '
        'type = "float32", range = [-1000, 1000] }\n'
        for letter, first in (("y", 0), ("u", 10), ("x", 20))
        for n in range(count)
    ]
    return "".join(lines)


def table_text(section, name, **keys):
    lines = (f"{key} = {_toml(value)}\n" for key, value in keys.items() if value is not None)
    return f"[{section}.{name}]\n{''.join(lines)}"


def loop_text(number, kp, ki=0, **more):
    keys = {"period": 1, "pv": f"y{number}", "out": f"u{number}", "setpoint": 0, "mode": "auto"}
    keys |= {"action": "reverse", "controller": {"kind": "pid", "kp": kp, "ki": ki}}
    return table_text("loops", f"C{number}", **keys | more)


def process_text(rows, name="P", **more):
    keys = {"inputs": [f"u{n + 1}" for n in range(len(rows[0]))]}
    keys |= {"outputs": [f"y{n + 1}" for n in range(len(rows))], "model": rows}
    return table_text("processes", name, **keys | more)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)
