"""What befalls a scheme. No event depends on another, so any of them can be left out."""

import math
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from benchmarks.deterministic.scheme import FLOW, Scheme, draw_inverted, draw_scheme
from benchmarks.deterministic.structures import draw_structures

EVENTS_A_CASE = 100
WITH_STRUCTURES = 1_000_000
"""The first seed that draws those of `structures`."""
WITH_INVERTED = 2_000_000
"""The first that draws an inverted decoupler."""


class Event(NamedTuple):
    at: float
    kind: str
    """The name of the method of `World` that plays it."""
    subject: str = ""
    value: object = None
    lasting: float = 0.0

    def __str__(self) -> str:
        what = " ".join(str(each) for each in self[1:4] if each not in ("", None))
        return f"{self.at:9.3f} s  {what}" + f" for {self.lasting:.3f} s" * bool(self.lasting)


class Case(NamedTuple):
    scheme: Scheme
    events: list[Event]


def draw_case(seed: int, events: int = EVENTS_A_CASE) -> Case:
    draw = draw_structures if seed < WITH_INVERTED else draw_inverted
    scheme = (draw_scheme if seed < WITH_STRUCTURES else draw)(random := Random(seed))
    slowest = max(habits.latency for habits in scheme.devices.values())
    stride, at, drawn = max(scheme.period, 0.2, 2 * slowest), 0.0, []
    kinds = _kinds(scheme, random)
    # Leaving kinds out lets the others meet more often than an even mix would.
    weights = [weight * (random.random() < 0.7) + 1e-9 for weight, _ in kinds.values()]
    for _ in range(events):
        at += random.expovariate(1 / (random.choice([0.5, 4, 12]) * stride))
        (kind,) = random.choices(list(kinds), weights)
        lasting = stride * random.choice([0.3, 1.5, 4, 12]) * random.uniform(0.5, 1.5)
        drawn.append(Event(round(at, 4) + 5e-5, kind, *kinds[kind][1](), round(lasting, 4)))
    return Case(scheme, drawn)


def _kinds(scheme: Scheme, random: Random) -> dict[str, tuple[float, Callable[[], tuple]]]:
    """How often each comes, and how its subject and value are drawn."""
    pick = random.choice

    def device() -> str:
        return pick(list(scheme.devices))

    def loop() -> str:
        return pick(scheme.loops).name

    def valve() -> str:
        return pick(scheme.valves).name

    def position() -> float | None:
        return pick([None, 0.0, 25.0, 75.0, 100.0])

    def bad_value() -> tuple[str, object]:
        if random.random() < 0.3:
            return pick(scheme.valves).readback, pick([math.nan, 1.1e9, -32768.0, "refused"])
        grants = [f"{each.name}.granted" for each in scheme.valves if each.handshake]
        pvs = [tag for each in scheme.loops for tag in each.inputs] * 2
        return pick([*pvs, *grants, "every PV"]), pick([math.nan, 3e38, "refused"])

    def mode() -> tuple[str, str]:
        name = loop()
        closed = "cascade" if (scheme.kind, name) == ("cascade", "C") else "auto"
        return name, pick([closed] * 6 + ["auto", "manual", "manual", "manual", "off"])

    def edit() -> tuple[str, object]:
        name, closed = mode()
        of_loop = [("mode", closed), ("setpoint", random.randint(30, 70)), ("kp", pick([0.5, 2]))]
        of_devices = [("timeout", scheme.timeout * pick([1, 1.1])), ("port", pick([502, 602]))]
        of_devices.append(("reversed", pick([False, True])))
        if scheme.coupling:
            of_devices += [("coupling", pick([1.0, 0.7]))] * 2
        return pick([(name, pick(of_loop)), (name, pick(of_loop)), ("", pick(of_devices))])

    kinds = {
        "bad_value": (4, bad_value),
        "outage": (2, lambda: (device(), pick(["cut", "silent", "busy", "refusing writes"]))),
        "slow_replies": (1.5, lambda: (device(), scheme.timeout * pick([0.2, 0.45, 0.9, 1.5]))),
        "hang_up": (2, lambda: (device(), None)),
        "plc_restart": (1, lambda: (valve(), position())),
        "dcs_takes_over": (1, lambda: (valve(), position())),
        "load": (3, lambda: (loop(), pick([-60, -10, 0, 0, 10, 60]))),
        "pause": (2, lambda: ("", pick(["now", "in a read", "in a write"]))),
        "standby": (1, lambda: (valve(), position())),
        "restart": (0.7, lambda: ("", pick(["stop", "kill"]))),
        "state_trouble": (0.2, lambda: ("", pick(["unreadable", "damaged", "empty"]))),
        "edit": (0.7, edit),
        "reload": (1.2, edit),
        "set_mode": (5, mode),
        "set_setpoint": (2, lambda: (loop(), random.randint(10, 90))),
        "set_output": (2, lambda: (loop(), random.randint(15, 85))),
        "set_gain": (1.5, lambda: (loop(), pick([0.4, 1.1, 22]))),
    }
    if FLOW in scheme.tags:
        kinds["set_flow"] = 3, lambda: ("", pick([0, 0.6, 1, 1, 1.3, 2.5]))
    return kinds
