"""The verdict on seeded random systems, against the bank as it runs them.

The plant is the sum of its step responses, which come from the inverse Laplace transform. The
systems have what python-control lacks: fractional orders, any dead time, and the blocks themselves.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from controllers import (
    Action,
    Bank,
    Decoupler,
    Feedforward,
    Fopid,
    InvertedDecoupler,
    InvertedDecoupling,
    Loop,
    Mode,
    Output,
    Process,
    ProcessMatrix,
    SmithPredictor,
    parse_model,
    static_decoupling,
)
from controllers.analysis import judge_system

TICKS = 1200
RUNAWAY = 1e7


class System(NamedTuple):
    kind: str
    loops: list
    plant: Process
    junctions: list


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_element(rng, gain, integrates):
    order = rng.choice([1, 1, round(rng.uniform(0.6, 1.3), 2)])
    lags = f"({spread(rng, 3, 15)}*s^{order}+1)" + "*(15*s)" * integrates
    return parse_model(f"{gain}*exp(-{rng.uniform(0.1, 5)}*s)/({lags})")


def random_law(rng, integrates):
    kp = spread(rng, 0.3, 3)
    orders = rng.uniform(0.8, 1.15, 2) if rng.random() < 0.4 else (1, 1)
    ki = kp / spread(rng, 6, 25) / (3 if integrates else 1)
    return Fopid(kp, ki, kp * spread(rng, 0.3, 2) * (rng.random() < 0.3), *orders)


def random_system(seed):
    rng = np.random.default_rng(seed)
    kind = ["single", "static", "inverted", "cascade"][seed % 4]
    size = rng.choice([2, 2, 3])
    valves, pvs, names = ([f"{letter}{seed}.{n}" for n in range(size)] for letter in "uyC")
    gains = np.eye(size) + rng.normal(size=(size, size)) * (1 - np.eye(size)) * rng.uniform(0.2, 1)
    if kind == "cascade":
        gains[-1, 0], valves = 1, valves[:-1]
    levels = (rng.random(size) < 0.15) & (kind != "static")
    model = ProcessMatrix(
        [
            [random_element(rng, each, bool(level)) for each in row[: len(valves)]]
            for row, level in zip(gains, levels, strict=True)
        ]
    )
    periods = rng.choice([1.0, 2.0, 3.0], size) if kind in ("single", "cascade") else [1.0] * size
    outs = [None] * size if kind == "static" else [*valves, names[0]]
    loops = []
    for n, name in enumerate(names):
        law, period = random_law(rng, levels[n]), float(periods[n])
        each = Loop(name, period, law, Action.REVERSE, pvs[n], Output(outs[n]), n + 1.0, Mode.AUTO)
        if (extra := rng.random()) < 0.15:
            each = replace(each, pv_filter=spread(rng, 1, 4))
        elif extra < 0.35 and kind != "static":
            read = rng.choice([pvs[n - 1], valves[n - 1]])
            forward = Feedforward(str(read), rng.normal() / 2, 2.0, 4.0, rng.uniform(0, 3))
            each = replace(each, feedforward=forward)
        if rng.random() < 0.15 and n < len(valves) and not levels[n]:
            each = replace(each, predictor=SmithPredictor(model[n, n] * spread(rng, 0.8, 1.2)))
        loops.append(each)
    junctions = []
    if kind == "cascade":
        loops[0] = replace(loops[0], mode=Mode.CASCADE)
    elif kind == "static":
        junctions = [Decoupler(f"D{seed}", static_decoupling(gains), names, [*map(Output, valves)])]
    elif kind == "inverted":
        wrong = ProcessMatrix([[x * spread(rng, 0.8, 1.2) for x in row] for row in model.rows])
        junctions = [InvertedDecoupler(f"D{seed}", InvertedDecoupling(wrong), names)]
        try:
            junctions[0].check_loops(loops)
        except ValueError:  # no bank would take it
            junctions = []
    return System(kind, loops, Process("P", valves, pvs, model), junctions)


def largest_moves(systems):
    """For each system, that of a valve or a PV at each tick. Infinite once it has run away."""
    pace = Loop("pace", 1.0, Fopid(1), Action.REVERSE, "idle", Output("unused"))
    loops = [pace, *(loop for each in systems for loop in each.loops)]
    bank = Bank(loops, junctions=[junction for each in systems for junction in each.junctions])
    elements = [
        (number, bank.inputs.index(plant.outputs[i]), bank.outputs.index(plant.inputs[j]), model)
        for number, plant in enumerate(each.plant for each in systems)
        for i, j, model in plant.model.elements()
    ]
    owners, rows, columns, models = map(np.array, zip(*elements, strict=True))
    steps = np.array([model.step_response(np.arange(TICKS, 0, -1)) for model in models])
    readbacks = [bank.inputs.index(name) for name in bank.outputs]
    valves, moves = np.zeros(len(readbacks)), np.zeros((len(elements), TICKS))
    largest, ran_away = np.zeros((len(systems), TICKS)), np.zeros(len(systems), dtype=bool)
    last = np.zeros(len(bank.inputs))
    for tick in range(TICKS):
        responses = np.einsum("et,et->e", moves[:, :tick], steps[:, TICKS - tick :])
        values = np.bincount(rows, responses, len(bank.inputs))
        values[readbacks] = valves
        written = bank.step(values)
        move = np.where(np.isnan(written), 0, written - valves)
        valves, moves[:, tick] = np.where(np.isnan(written), valves, written), move[columns]
        sizes, last = np.maximum(abs(moves[:, tick]), abs(values - last)[rows]), values
        np.maximum.at(largest[:, tick], owners, sizes)
        ran_away |= largest[:, tick] > RUNAWAY
        largest[ran_away, tick] = np.inf
    return largest


def settles(moves):
    """None if the run is too short to tell."""
    _, early, middle, late = (each.max() for each in np.split(moves, 4))
    if (late > 2 * early and late > 1e-9 and late >= 1.2 * middle) or late == np.inf:
        return False
    return True if late < max(0.4 * early, 1e-9) and late < 1e-2 * moves.max() else None


@pytest.mark.slow
@pytest.mark.figure
@pytest.mark.timeout(900)
def test_what_is_judged_stable_settles_and_the_rest_grows():
    systems, tally = [*map(random_system, range(count := 300))], Counter()
    for seed, (system, moves) in enumerate(zip(systems, largest_moves(systems), strict=True)):
        kind, loops, plant, junctions = system
        verdict = judge_system(loops, [plant], junctions, integrity=False, margins=False)
        assert verdict.stable is not None, (seed, verdict.reason)
        assert settles(moves) in (verdict.stable, None), (seed, kind, verdict.reason)
        tally[settles(moves)] += 1
    print(f"{tally[True]} settle and {tally[False]} grow, as judged; {tally[None]} do not show it")
    assert min(tally[True], tally[False]) > count / 5
    assert tally[None] <= count / 6
