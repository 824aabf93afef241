"""The verdict on seeded random systems, against the eigenvalues of their state equations."""

import math
from collections import Counter
from typing import NamedTuple

import control
import numpy as np
import pytest

from controllers import Decoupler, Fopid, Output, Process, ProcessMatrix, ProcessModel
from controllers import static_decoupling as inverse_of
from controllers.analysis import judge_system
from tests.support.coupled import loop

STEP = 0.5  # dead times are multiples of this, so some end between two samples
PERIODS = [1], [1], [1, 2], [1, 4, 8], [2, 3], [1, 2, 3]


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


class System(NamedTuple):
    rows: list
    """For each output: the denominator that its elements share, and (num, den, steps) of each."""
    gains: list
    periods: list
    mixer: np.ndarray | None
    is_cascade: bool
    """The last loop drives the first, and has no valve."""


def random_element(rng, gain):
    den = [spread(rng, 2, 20), 1]
    if (kind := rng.random()) < 0.25:
        den = np.polymul(den, [spread(rng, 0.3, 5), 1])
    elif kind < 0.35:
        den = [(time := spread(rng, 0.5, 5)) ** 2, 2 * spread(rng, 0.03, 0.7) * time, 1]
    num = [rng.choice([1, -1]) * spread(rng, 0.3, 3), 1] if rng.random() < 0.2 else [1]
    return np.multiply(num, gain), den, int(rng.integers(0, 9))


def random_system(rng):
    size, kind = rng.choice([2, 2, 2, 3, 4]), rng.choice(["single", "single", "static", "cascade"])
    valves = size - (kind == "cascade")
    static = rng.normal(size=(size, valves)) * spread(rng, 0.2, 1.2)
    static[rng.random(static.shape) < 0.15] = 0
    static[range(valves), range(valves)] = 1
    static[valves:, 0] = 1
    rows, gains = [], []
    for row in static:
        shared = [[1], [20, 0], [30, -1]][rng.choice(3, p=[0.75, 0.15, 0.1])]
        if len(rows) == valves and any(shared == other for other, _ in rows):
            shared = [1]  # with more rows than valves, the state equations would hold it twice
        rows.append((shared, [random_element(rng, each) if each else None for each in row]))
        kp = spread(rng, 0.1, 2.5) * (2 if shared[-1] < 0 else 1)
        ki = kp / spread(rng, 5, 60) / len(shared) ** 2 * (rng.random() < 0.85)
        gains.append((kp, ki, kp * spread(rng, 0.3, 3) * (rng.random() < 0.25)))
    periods = [1] * size if kind == "static" else [*rng.choice(PERIODS[rng.integers(6)], size)]
    return System(rows, gains, periods, static if kind == "static" else None, kind == "cascade")


def ours(system):
    size, valves = len(system.rows), len(system.rows[0][1])
    names = [[f"{letter}{n + 1}" for n in range(size)] for letter in "uyC"]

    def model(shared, num, den, steps):
        return ProcessModel.from_polynomials(num, np.polymul(den, shared), steps * STEP)

    matrix = ProcessMatrix([[x and model(shared, *x) for x in row] for shared, row in system.rows])
    outs = [*names[0][:valves], "C1"] if system.mixer is None else [None] * size
    laws = [Fopid(*gains, tf=2 * h) for gains, h in zip(system.gains, system.periods, strict=True)]
    loops = [loop(n + 1, laws[n], float(system.periods[n]), outs[n]) for n in range(size)]
    junctions = []
    if system.mixer is not None:
        junctions = [Decoupler("D", inverse_of(system.mixer), names[2], [*map(Output, names[0])])]
    return judge_system(loops, [Process("P", names[0][:valves], names[1], matrix)], junctions)


def sampled_plant(system, closed):
    """Every STEP, with the outputs that the closed loops read and the valves that they move."""
    valves = len(system.rows[0][1])
    moved = range(valves) if system.mixer is not None else [n for n in closed if n < valves]
    rows = []
    for shared, elements in (system.rows[n] for n in closed):
        used = [(column, *elements[column]) for column in moved if elements[column]]
        lags = control.append(*(control.ss(control.tf(num, den)) for _, num, den, _ in used))
        row = control.ss(control.tf([1], shared)) * np.ones((1, len(used))) * lags
        # The valve's own register holds the first step, so a reading never shows this tick's write.
        delays = (control.ss(control.tf([1], [1] + [0] * x[-1], STEP)) for x in used)
        pick = np.eye(valves)[[each[0] for each in used]]
        held = control.c2d(control.ss(row.A, row.B, row.C, 0 * row.D), STEP)
        late = control.ss(0 * np.eye(len(used)), np.eye(len(used)), row.D, 0 * row.D, STEP)
        rows.append((held + late if row.D.any() else held) * control.append(*delays) * pick)
    return control.append(*rows) * np.vstack([np.eye(valves)] * len(rows))


def sampled_law(gains, period):
    """From the error, and from the PV for the derivative."""
    (kp, ki, kd), s = gains, control.tf("s")
    parts = kp + ki / s if ki else control.tf(kp, 1), s / (2 * period * s + 1)
    on_error, derivative = (
        control.c2d(control.ss(x, dt=0), float(period), "tustin") for x in parts
    )
    return [on_error, kd * derivative]


def growth(system, closed, factor=1.0):
    """Of the closed loop's largest mode, over one common period of the loops."""
    plant = sampled_plant(system, closed)
    laws = {n: sampled_law(system.gains[n], system.periods[n]) for n in closed}
    sizes = [plant.nstates, len(system.rows), *(x.nstates for n in closed for x in laws[n])]
    x, outputs, *states = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    mixer = np.eye(plant.ninputs, len(outputs))
    if system.mixer is not None:
        mixer = np.linalg.inv(system.mixer)
    outputs[[n for n in range(len(outputs)) if n not in closed]] = 0
    for step in range(round(math.lcm(*system.periods) / STEP)):
        pvs = np.reshape(factor, (-1, 1)) * plant.C @ x
        for place, n in reversed([*enumerate(closed)]):  # an outer loop comes first
            if step * STEP % system.periods[n] == 0:
                setpoint = outputs[-1] if system.is_cascade and n == 0 else 0
                total = 0
                for part, given in enumerate([setpoint - pvs[[place]], -pvs[[place]]]):
                    law, own = laws[n][part], 2 * place + part
                    total += law.C @ states[own] + law.D @ given
                    states[own] = law.A @ states[own] + law.B @ given
                outputs[n] = total
        x = plant.A @ x + plant.B @ mixer @ outputs
    return math.log(abs(np.linalg.eigvals(np.vstack([x, outputs, *states]))).max())


def peak_sensitivity(system):
    """For single loops at one period of 1 s, or a static decoupler."""
    everyone = range(len(system.rows))
    fine = sampled_plant(system, everyone)
    plant = control.ss(fine.A @ fine.A, fine.A @ fine.B + fine.B, fine.C, fine.D, 1)
    laws = control.append(*(a + b for a, b in (sampled_law(each, 1) for each in system.gains)))
    mixer = np.eye(len(everyone)) if system.mixer is None else np.linalg.inv(system.mixer)
    unity = control.ss([], [], [], np.eye(len(everyone)), 1)
    sensitivity = control.feedback(unity, plant * mixer * laws)
    omega = np.append(np.geomspace(1e-4, np.pi, 400), abs(np.angle(sensitivity.poles())))
    for _ in range(3):
        omega = np.unique(omega)
        sizes = np.linalg.norm(sensitivity(np.exp(1j * omega)), 2, axis=(0, 1))
        best = sizes.argmax()
        omega = np.linspace(omega[max(best - 1, 0)], omega[min(best + 1, len(omega) - 1)], 21)
    return sizes.max()


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "seeds",
    [range(8), pytest.param(range(300), marks=[pytest.mark.slow, pytest.mark.figure])],
    ids=["a few", "all"],
)
def test_verdicts_margins_and_integrity_agree(seeds):
    tally = Counter()
    for seed in seeds:
        system = random_system(np.random.default_rng(seed))
        everyone = [*range(len(system.rows))]
        verdict = ours(system)
        assert verdict.stable is (growth(system, everyone) < -1e-9), (seed, verdict.reason)
        tally["stable" if verdict.stable else "unstable"] += 1
        tally["at several periods"] += len(set(system.periods)) > 1
        if not verdict.stable:
            continue
        for edge, way in (verdict.margins.gain, 1), (verdict.margins.gain_low, -1):
            if edge:
                inside, outside = (growth(system, everyone, edge * 1.005**x) for x in (-way, way))
                assert inside < 0 < outside, (seed, edge)
                tally["gain margins"] += 1
        for n in (n for n in everyone if system.periods[n] == math.lcm(*system.periods)):
            if edge := verdict.loop_margins[f"C{n + 1}"].gain:
                sides = (np.where(np.equal(everyone, n), edge * 1.005**x, 1) for x in (-1, 1))
                assert growth(system, everyone, next(sides)) < 0, (seed, n)
                assert growth(system, everyone, next(sides)) > 0, (seed, n)
                tally["gain margins of single loops"] += 1
        if set(system.periods) == {1} and not system.is_cascade:
            assert verdict.margins.ms == pytest.approx(peak_sensitivity(system), rel=2e-3), seed
            tally["peaks"] += 1
        for n in everyone:
            rest = [
                x
                for x in everyone
                if x != n and not (system.is_cascade and n == 0 and x == everyone[-1])
            ]
            holds = not rest or growth(system, rest) < -1e-9
            assert verdict.integrity[f"C{n + 1}"] is holds, (seed, n)
            tally["with a loop in manual"] += 1
            tally["of them unstable"] += not holds
    print(dict(tally))
    assert min(tally["stable"], tally["unstable"]) > len(seeds) / 5
