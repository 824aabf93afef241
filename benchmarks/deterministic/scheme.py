"""The loops of a case, their devices' habits, and the file that describes them."""

import json
from dataclasses import dataclass, field
from random import Random

KINDS = "single", "cascade", "static", "state-feedback"
PLANT_LAG = 4.0
GAINS = ((1.0, 0.4), (0.3, -0.8))
"""Of the plant behind a decoupler: a row for each PV."""
SIGNALS = "granted", "ready", "heartbeat"


@dataclass(frozen=True)
class Valve:
    name: str
    limits: tuple[float, float] = (0.0, 100.0)
    start: float = 40.0
    rate: float | None = None
    on_fault: float | None = None
    handshake: bool = False
    has_range: bool = False
    offset: float | None = None
    """Of its position, if that is the read-back."""
    lag: float = 0.0
    on_reading: str = "answers"
    """Or "refuses" or "is silent": what the device does when the output itself is read."""
    truncates: bool = False
    """The output is its own read-back, and shows whole percent only."""

    @property
    def readback(self) -> str:
        return self.name if self.offset is None else f"{self.name}.position"


@dataclass(frozen=True)
class Loop:
    name: str
    out: str | None
    """A valve or a loop. None behind a decoupler."""
    kp: float = 1.0
    ki: float = 0.5
    setpoint: float = 50.0
    mode: str = "auto"
    ticks: int = 1
    waits: bool = False
    on_fault: float | None = None
    """Of an outer loop."""

    @property
    def pv(self) -> str:
        return f"{self.name}.pv"


@dataclass(frozen=True)
class Habits:
    latency: float = 0.002
    idle_limit: float | None = None
    """It hangs up after so long without a request."""


@dataclass(frozen=True)
class Scheme:
    """A structure, and beside it in the same scan the single loop B, which has no part in it."""

    kind: str
    loops: tuple[Loop, ...]
    valves: tuple[Valve, ...]
    period: float = 0.1
    timeout: float = 1.0
    devices: dict[str, Habits] = field(default_factory=lambda: {"plc": Habits()})
    """The valves are on "plc", and the PVs on the last."""

    @property
    def tags(self) -> dict[str, str]:
        """The device of each, in the order of their addresses."""
        tags = dict.fromkeys((loop.pv for loop in self.loops), [*self.devices][-1])
        for valve in self.valves:
            signals = [f"{valve.name}.{each}" for each in SIGNALS if valve.handshake]
            tags |= dict.fromkeys([valve.name, valve.readback, *signals], "plc")
        return tags

    def chain_of(self, name: str) -> list[str]:
        """The loops and valves that work together with this one."""
        names = [each.name for each in (*self.loops, *self.valves)]
        return [each for each in names if (each in ("B", "VB")) == (name in ("B", "VB"))]


def draw_scheme(random: Random) -> Scheme:
    kind, period = random.choice(KINDS), random.choice([0.1, 0.1, 0.25, 0.5, 2.0])

    def loop(name: str, out: str | None, mode: str = "auto", **more: object) -> Loop:
        kp = random.choice([0.3, 1.0, 3.0, 20.0]) * (0.2 if kind == "state-feedback" else 1)
        ki = random.choice([0, 0.02, 0.05, 0.1]) / period
        mode = random.choice([mode] * 5 + ["manual", "off"])
        return Loop(name, out, kp, ki, random.randint(30, 70), mode, **more)

    def waits() -> bool:
        return random.random() < 0.2

    loops = [loop("A", None, waits=waits()), loop("C", None, waits=waits())]
    if kind == "single":
        loops = [loop("A", "V1", waits=waits())]
    elif kind == "cascade":
        on_fault = random.choice([None, None, 30.0])
        outer = loop("A", "C", ticks=random.choice([1, 2]), on_fault=on_fault, waits=waits())
        loops = [outer, loop("C", "V1", "cascade", waits=waits())]
    names = ["V1", "V2", "VB"] if kind in KINDS[2:] else ["V1", "VB"]
    timeout = random.choice([0.25, 1.0])
    devices = {name: _habits(random, period, timeout) for name in ["plc", "io"]}
    if random.random() < 0.5:
        del devices["io"]
    valves = tuple(_valve(name, random, period) for name in names)
    return Scheme(kind, (*loops, loop("B", "VB", waits=waits())), valves, period, timeout, devices)


def _valve(name: str, random: Random, period: float) -> Valve:
    low, high = random.choice([(0.0, 100.0), (10.0, 90.0)])
    offset = random.choice([None, None, -1.5, 1.0])
    return Valve(
        name,
        (low, high),
        start=random.choice([0.0, 30.0, 60.0, 100.0]),
        rate=random.choice([None, None, 4 / period]),
        on_fault=random.choice([None, low, 50.0]),
        handshake=random.random() < 0.4,
        has_range=random.random() < 0.5,
        offset=offset,
        lag=random.choice([0, 2 * period]) if offset else 0,
        on_reading=random.choice(["answers"] * 3 + ["refuses", "is silent"])
        if offset
        else "answers",
        truncates=not offset and random.random() < 0.3,
    )


def _habits(random: Random, period: float, timeout: float) -> Habits:
    latency = random.choice([0.002, 0.002, 0.002, 0.02, 0.45 * timeout])
    return Habits(latency, random.choice([None, None, 0.5 * period, 0.97 * period]))


def configuration(scheme: Scheme, words: dict[str, dict[str, object]]) -> str:
    """`words` holds what can be edited: of each loop, and under "" of the devices."""
    valves, lines = {valve.name: valve for valve in scheme.valves}, []
    for number, name in enumerate(scheme.devices):
        url = f"modbus-tcp://127.0.0.1:{words['']['port'] + number}"
        lines.append(f"devices.{name} = {_toml({'url': url, 'timeout': words['']['timeout']})}")
    for number, (name, device) in enumerate(scheme.tags.items()):
        tag = {"device": device, "address": f"holding:{2 * number}", "type": "float32"}
        if any(each.has_range and each.readback == name for each in scheme.valves):
            tag["range"] = [0, 100]
        lines.append(f'tags."{name}" = {_toml(tag)}')
    for loop in scheme.loops[:: -1 if words[""]["reversed"] else 1]:
        table = {"period": scheme.period * loop.ticks, "pv": loop.pv, "action": "reverse"}
        table |= {"resume": "operator" if loop.waits else "auto"}
        table |= {key: words[loop.name][key] for key in ("mode", "setpoint")}
        table["controller"] = {"kind": "pid", "kp": words[loop.name]["kp"], "ki": loop.ki}
        if loop.out in valves:
            table |= _output(valves[loop.out])
        elif loop.out:
            table |= {"out": loop.out, "out_limits": [0, 100], "on_fault": loop.on_fault}
        lines.append(f"loops.{loop.name} = {_toml(table)}")
    if scheme.kind in KINDS[2:]:
        outputs = [_output(valves[name]) for name in ("V1", "V2")]
        table = {"kind": scheme.kind, "loops": ["A", "C"], "outputs": outputs}
        lines.append(f"decouplers.D = {_toml(table | _matrices(scheme.kind))}")
    return "\n".join(lines) + "\n"


def _output(valve: Valve) -> dict[str, object]:
    signals = {each: f"{valve.name}.{each}" for each in SIGNALS if valve.handshake}
    return {
        "out": valve.name,
        "out_limits": valve.limits,
        "out_rate": valve.rate,
        "on_fault": valve.on_fault,
        "readback": valve.readback,
        "handshake": signals,
    }


def _matrices(kind: str) -> dict[str, object]:
    if kind == "static":
        return {"gain": GAINS}
    b = [[gain / PLANT_LAG for gain in row] for row in GAINS]
    a = [[-1 / PLANT_LAG, 0], [0, -1 / PLANT_LAG]]
    return {"a": a, "b": b, "c": [[1, 0], [0, 1]], "states": ["A.pv", "C.pv"]}


def _toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{key} = {_toml(each)}" for key, each in value.items() if each is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)
