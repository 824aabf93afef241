"""A file with every structure, for the `plc` fixture. No law has integral action, so all rests."""

from tests.support.configs import holding, loop, written

_PV = holding(0, more=', range = [0, 100], unit = "t/h"')
_VALVES = {"FV": 10, "CV": 12, "HV": 14, "RV": 16, "SV": 18}
_JUNCTIONS = """
selectors.LS = { kind = "low", out = "FV" }
splitters.SR.outputs = [
    { out = "CV", from = [0, 50], to = [100, 0] },
    { out = "HV", from = [50, 100], to = [0, 100] },
]
"""
SMITH = {"model": '"exp(-1*s)/(2*s+1)"', "predictor": '"smith"'}


def sparse_loop(name, **changes):
    """It has no `out_limits`, nor any other key that is None."""
    keys = {"period": 0.05, "pv": '"PT"', "out_limits": None}
    keys |= {"controller": '{ kind = "pid", kp = 0.5 }'} | changes
    lines = loop(name, **keys).splitlines(keepends=True)
    return "".join(line for line in lines if not line.endswith("= None\n"))


def every_structure(folder, plc):
    """Each PV is 46, the wild flow is 200, and each valve but CV stands at 30."""
    for offset in _VALVES.values():
        plc.put(offset, 30)
    plc.put(_VALVES["CV"], 0)
    plc.put(2, 200)
    valve = ', range = [0, 100], unit = "%"'
    return written(
        folder,
        plc,
        f"tags.PT = {_PV}\ntags.wild = {holding(2)}\n",
        'tags.heater = { device = "plc", address = "coil:0", type = "bool" }\n',
        *(f"tags.{name} = {holding(at, more=valve)}\n" for name, at in _VALVES.items()),
        _JUNCTIONS,
        sparse_loop("flow", out='"LS"', setpoint=46),
        sparse_loop("guard", out='"LS"', setpoint=90),
        sparse_loop("split", out='"SR"', gap=10, setpoint=54),
        sparse_loop(
            "blend",
            out='"RV"',
            setpoint='{ ratio = 0.25, of = "wild" }',
            setpoint_limits=[0.1, 0.4],
            pv_filter=1,
        ),
        sparse_loop("smith", out='"SV"', curve="{ at = [0, 1, 2], out = [0, 30, 100] }", **SMITH),
        sparse_loop(
            "oven",
            out='"heater"',
            pulse="{ cycle = 1 }",
            feedforward='{ tag = "wild", gain = 0.1 }',
        ),
    )
