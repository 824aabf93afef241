"""The loops of a case, what lies between them and their valves, and their devices' habits."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from random import Random
from typing import NamedTuple

KINDS = "single", "cascade", "static", "state-feedback"
PLANT_LAG = 4.0
GAINS = ((1.0, 0.4), (0.3, -0.8))
"""Of the plant behind a decoupler: a row for each PV."""
SIGNALS = "granted", "ready", "heartbeat"
FLOW = "A.flow"
"""The tag of each ratio and feedforward. It is about 1, so a ratio is about a PV."""
FEEDFORWARD_GAIN, MODEL_GAIN = 8.0, 0.04
"""The model is weak, so that a loop is stable on it with any gain that is drawn."""


class Pulse(NamedTuple):
    cycle: float
    shortest: float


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
    pulse: Pulse | None = None

    @property
    def readback(self) -> str:
        return self.name if self.offset is None else f"{self.name}.position"


@dataclass(frozen=True)
class Loop:
    name: str
    out: str | None
    """A valve, a loop or a junction. None behind a decoupler."""
    kp: float = 1.0
    ki: float = 0.5
    setpoint: float = 50.0
    mode: str = "auto"
    ticks: int = 1
    waits: bool = False
    on_fault: float | None = None
    """Of an outer loop."""
    is_ratio: bool = False
    gap: float = 0.0
    pv_filter: float = 0.0
    feedforward_delay: float = 0.0
    """It has feedforward if this is not 0."""
    predicted_delay: float = 0.0
    """It has a Smith predictor if this is not 0."""

    @property
    def inputs(self) -> list[str]:
        return [self.pv] + [FLOW] * bool(self.is_ratio or self.feedforward_delay)

    @property
    def pv(self) -> str:
        return f"{self.name}.pv"


class Branch(NamedTuple):
    """An output of a junction: straight lines through some points, or else its input as it is."""

    out: str
    at: tuple[float, ...] = ()
    to: tuple[float, ...] = ()

    @property
    def sign(self) -> int:
        return -1 if self.to and self.to[0] > self.to[-1] else 1

    def of(self, value: float) -> float:
        for (x0, y0), (x1, y1) in pairwise(zip(self.at, self.to, strict=True)):
            if value <= x1 or x1 == self.at[-1]:
                return y0 + (y1 - y0) * min(max((value - x0) / (x1 - x0), 0), 1)
        return value

    def inverse(self, value: float) -> float:
        return Branch(self.out, self.to[:: self.sign], self.at[:: self.sign]).of(value)


@dataclass(frozen=True)
class Junction:
    name: str
    kind: str
    """One of "low", "high", "split" and "curve"."""
    branches: tuple[Branch, ...]

    @property
    def way(self) -> int:
        """For a selector, the way in which an output loses."""
        return {"low": 1, "high": -1}.get(self.kind, 0)


class Coupling(NamedTuple):
    """An inverted decoupler of A and C: d12 and d21, with their dead times in periods."""

    gains: tuple[float, float]
    delays: tuple[int, int]
    input_delay: int = 0
    """Of C."""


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
    junctions: tuple[Junction, ...] = ()
    """Each comes before those that it feeds."""
    coupling: Coupling | None = None

    @cached_property
    def parts(self) -> dict[str, Loop | Junction | Valve]:
        return {each.name: each for each in (*self.loops, *self.junctions, *self.valves)}

    @property
    def structures(self) -> set[str]:
        """What it has besides plain loops, cascades and decouplers."""
        keys = "is_ratio", "gap", "pv_filter", "feedforward_delay", "predicted_delay", "pulse"
        found = {key for key in keys for each in self.parts.values() if getattr(each, key, None)}
        return found | {junction.kind for junction in self.junctions}

    @cached_property
    def tags(self) -> dict[str, str]:
        """The device of each, in the order of their addresses."""
        tags = dict.fromkeys((x for loop in self.loops for x in loop.inputs), [*self.devices][-1])
        for valve in self.valves:
            signals = [f"{valve.name}.{each}" for each in SIGNALS if valve.handshake]
            tags |= dict.fromkeys([valve.name, valve.readback, *signals], "plc")
        return tags

    def chain_of(self, name: str) -> list[str]:
        """The loops, junctions and valves that work together with this one."""
        if self.coupling:  # each loop has its own valve
            return next([x.name, x.out] for x in self.loops if name in (x.name, x.out))
        return [each for each in self.parts if (each in ("B", "VB")) == (name in ("B", "VB"))]

    def junction(self, name: str | None) -> Junction | None:
        return part if isinstance(part := self.parts.get(name), Junction) else None

    def valves_at(self, out: str | None) -> list[Valve]:
        """Those that an output moves, itself or through junctions."""
        if junction := self.junction(out):
            return [valve for each in junction.branches for valve in self.valves_at(each.out)]
        return [valve for valve in self.valves if valve.name == out]


_COUPLINGS = (
    Coupling((-0.6, 2.0), (0, 0)),
    Coupling((0.5, 0.8), (0, 2)),
    Coupling((1.4, 0.3), (1, 4)),
    Coupling((-0.5, 0.6), (0, 3), input_delay=2),
)


def draw_scheme(random: Random, kinds: tuple[str, ...] = KINDS) -> Scheme:
    kind, period = random.choice(kinds), random.choice([0.1, 0.1, 0.25, 0.5, 2.0])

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


def draw_inverted(random: Random) -> Scheme:
    """Two loops under an inverted decoupler, which may have an algebraic loop or an input delay."""
    scheme = draw_scheme(random, ("static",))
    first, second, bystander = scheme.loops
    loops = replace(first, out="V1"), replace(second, out="V2"), bystander
    return replace(scheme, kind="inverted", loops=loops, coupling=random.choice(_COUPLINGS))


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
