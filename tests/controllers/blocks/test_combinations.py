"""Junctions that feed loops and each other, under seeded events while no loop has an error."""

import random
from contextlib import suppress

import numpy as np
import pytest

from controllers import (
    Bank,
    Curve,
    Decoupler,
    Fopid,
    InvertedDecoupler,
    InvertedDecoupling,
    Limits,
    Mode,
    Output,
    ProcessMatrix,
    Selector,
    Split,
    Splitter,
    static_decoupling,
)
from tests.support.banks import PERCENT, PERIOD, loop

PI, BENT = Fopid(2, 0.5), Curve([0, 50, 100], [0, 20, 100])


def feeding(name, to, ticks=1, **changes):
    return loop(PI, name, out=Output(to, **changes), period=ticks * PERIOD)


def inner(name, to, **changes):
    return loop(PI, name, out=Output(to, **changes), setpoint=None, mode=Mode.CASCADE)


def valve(name, **changes):
    return Output(name, Limits(0, 100, rate=20), echo_tolerance=2, echo_delay=1, **changes)


def halves(first, second):
    return [Split(first, (0, 60), (100, 0)), Split(second, (0, 100), (20, 70))]


def inverted(*loops):
    """With an algebraic loop, a lag, a dead time, and an input delay on the second output."""
    rows = [["exp(-0.3*s)", "-0.6*exp(-0.1*s)/(s+1)", "-1.2*exp(-0.3*s)"],
            ["0.3*exp(-0.5*s)", "1", "0.2*exp(-0.2*s)"], ["0.9", "0.1*exp(-0.3*s)", "1"]]  # fmt: skip
    return InvertedDecoupler("I", InvertedDecoupling(ProcessMatrix.parse(rows)), loops)


# Every PV is 50, and each valve is where its structure can explain it.
STRUCTURES = {
    "selector into a loop": (
        [feeding("A", "S", 2), feeding("B", "S", 4), inner("F", "V", limits=PERCENT)],
        [Selector("S", Output("F", PERCENT))],
        {"V": 30},
    ),
    "two selectors and a curve": (
        [feeding("A", "L"), feeding("B", "L", 3, curve=BENT), feeding("C", "H")],
        [Selector("L", Output("H")), Selector("H", valve("V", curve=BENT), high=True)],
        {"V": 30},
    ),
    "splitter into a loop": (
        [feeding("A", "R", 2), inner("F", "V", limits=PERCENT)],
        [Splitter("R", halves(Output("F", PERCENT), valve("W")))],
        {"V": 30, "W": 35},
    ),
    "selector on one split": (
        [feeding("A", "R"), feeding("B", "S")],
        [Splitter("R", halves(Output("S"), valve("W"))), Selector("S", valve("V"))],
        {"V": 50, "W": 35},
    ),
    "selector after a decoupler": (
        [feeding("A", None), feeding("B", None), feeding("C", "S")],
        [
            Decoupler(
                "D", static_decoupling([[1, 0.4], [0.2, 1]]), ["A", "B"], [Output("S"), valve("W")]
            ),
            Selector("S", valve("V")),
        ],
        {"V": 30, "W": 60},
    ),
    "inverted decoupler into a curve, a selector and a loop": (
        [
            loop(PI, "A", out=valve("V", curve=BENT)),
            *(feeding("B", "S"), feeding("G", "S", 2), feeding("C", "F", limits=PERCENT)),
            inner("F", "X", limits=PERCENT),
        ],
        [inverted("A", "B", "C"), Selector("S", valve("W"))],
        {"V": 30, "W": 60, "X": 45},
    ),
    "inverted decoupler under a cascade": (
        [
            *(feeding("O", "B", 2, limits=PERCENT), inner("B", "W", limits=PERCENT)),
            *(loop(PI, "A", out=valve("V")), loop(PI, "C", out=valve("X", curve=BENT))),
        ],
        [inverted("A", "B", "C")],
        {"V": 30, "W": 60, "X": 45},
    ),
}


class Run:
    def __init__(self, structure, seed):
        self.loops, self.junctions, self.valves = STRUCTURES[structure]
        self.draw, self.bank = random.Random(seed), Bank(self.loops, junctions=self.junctions)
        self.signals = dict.fromkeys(self.bank.inputs, 50.0) | self.valves
        self.faulty, self.tick = set(), 0

    def step(self):
        bank, self.tick = self.bank, self.tick + 1
        values = [np.nan if x in self.faulty else self.signals[x] for x in bank.inputs]
        writes = bank.step(values, self.tick)
        bank.confirm(np.where([f"write {x}" in self.faulty for x in bank.outputs], np.nan, writes))
        written = {x: y for x, y in zip(bank.outputs, writes.tolist(), strict=True) if y == y}
        self.signals |= written
        return written

    def disturb(self):
        bank, draw = self.bank, self.draw
        name = draw.choice(self.loops).name
        match draw.randrange(8):
            case 0 | 1 | 2:
                with suppress(ValueError):
                    bank.set_mode(
                        name, draw.choice([Mode.OFF, Mode.MANUAL, Mode.AUTO, Mode.CASCADE])
                    )
            case 3:
                self.faulty = {draw.choice([*bank.inputs, *(f"write {x}" for x in bank.outputs)])}
            case 4:
                self.faulty = set()
            case 5:
                self.tick += draw.randrange(1, 9)
                bank.interrupt()
            case 6:
                bank.retune(name, Fopid(draw.uniform(1, 3), 0.5))
            case 7:
                self.bank = Bank(self.loops, junctions=self.junctions)
                for each in self.loops:
                    self.bank.set_mode(each.name, bank.target(each.name))
                same = {x: x for x in bank.outputs}
                self.bank.take_over_outputs(bank, same, [each.name for each in self.loops])


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(x, marks=pytest.mark.slow) for x in range(2, 6))]
)
@pytest.mark.slow
def test_nothing_moves_a_valve_and_control_comes_back(structure, seed):
    run = Run(structure, seed)
    for _ in range(250):
        if run.draw.random() < 0.3:
            run.disturb()
        run.step()
        assert {x: run.signals[x] for x in run.valves} == pytest.approx(run.valves, abs=1e-6)

    run.faulty = set()
    for each in run.loops:
        run.bank.set_mode(each.name, each.mode)
    for _ in range(12):
        run.step()
    assert [run.bank.status(x.name).mode for x in run.loops] == [x.mode for x in run.loops]
    run.signals |= {f"{each.name}.pv": 51.0 for each in run.loops}
    for _ in range(30):
        run.step()
    assert run.signals["V"] != pytest.approx(run.valves["V"], abs=0.5)
