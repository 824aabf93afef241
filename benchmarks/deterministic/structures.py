"""Draws a scheme with selectors, splitters, curves, pulses, ratio and the parts before a law."""

from dataclasses import replace
from random import Random

from benchmarks.deterministic.scheme import Branch, Junction, Loop, Pulse, Scheme, draw_scheme

_SPLITS = (
    (((0, 50), (100, 0)), ((50, 100), (0, 100))),
    (((0, 40), (100, 0)), ((60, 100), (0, 100))),
    (((0, 60), (0, 100)), ((40, 100), (0, 100))),
    (((0, 50), (0, 100)), ((50, 100), (0, 80))),
)
_CURVES = ((0, 50, 100), (0, 20, 100)), ((0, 20, 70, 100), (100, 60, 40, 0))


def draw_structures(random: Random) -> Scheme:
    """A single loop or a cascade, to which each structure is added by its own chance."""
    scheme = draw_scheme(random, ("single", "single", "cascade"))
    while not (drawn := _with_structures(scheme, random)).structures:
        pass
    return drawn


def _with_structures(scheme: Scheme, random: Random) -> Scheme:
    *outer, lowest, bystander = scheme.loops
    valves, junctions = [scheme.valves[0]], list[Junction]()
    if splits := random.random() < 0.4:
        valves.append(replace(draw_scheme(random).valves[0], name="V2", rate=valves[0].rate))
        valves[1] = replace(valves[1], lag=valves[1].lag and 2 * scheme.period)
    ends = [valve.name for valve in valves]
    for number, valve in enumerate(valves):
        if random.random() < 0.25:
            ends[number] = f"K{number + 1}"
            curve = Branch(valve.name, *random.choice(_CURVES))
            junctions.append(Junction(ends[number], "curve", (curve,)))
        if random.random() < 0.25:
            cycle, shortest = random.choice([(4, 1), (10, 0), (10, 3), (12.5, 1.5)])
            pulse = Pulse(cycle * scheme.period, shortest * scheme.period)
            plain = {"offset": None, "lag": 0, "on_reading": "answers", "truncates": False}
            start = float(valve.start > 50)
            valves[number] = replace(valve, pulse=pulse, start=start, has_range=False, **plain)
    out = ends[0]
    if splits:
        parts = zip(ends, random.choice(_SPLITS), strict=True)
        branches = tuple(Branch(end, *part) for end, part in parts)
        junctions.insert(0, Junction(out := "SR", "split", branches))
    rivals = []
    if random.random() < 0.4:
        junctions.insert(0, Junction("LS", random.choice(["low", "high"]), (Branch(out),)))
        like = draw_scheme(random, ("single",))
        rival = like.loops[0]
        rivals = [replace(rival, name="E", out="LS", ki=rival.ki * like.period / scheme.period)]
        out = "LS"
    lowest = replace(lowest, out=out, is_ratio=random.random() < 0.25)
    loops = [_with_parts(each, random, scheme.period) for each in (*outer, lowest, *rivals)]
    return replace(
        scheme,
        loops=(*loops, bystander),
        valves=(*valves, scheme.valves[-1]),
        junctions=tuple(junctions),
    )


def _with_parts(loop: Loop, random: Random, period: float) -> Loop:
    def perhaps(*values: float) -> float:
        return random.choice(values) * (random.random() < 0.15)

    period *= loop.ticks
    forward = perhaps(2, 4.5) * period
    return replace(
        loop,
        gap=perhaps(0.5, 5),
        pv_filter=perhaps(1, 6) * period,
        feedforward_delay=forward,
        predicted_delay=perhaps(1, 5.5) * period * (not forward),
    )
