"""Seeded runs of loops, cascades and decouplers, with every kind of event that a bank can meet.

`python -m tests.support.seeded_runs` records their outputs. Do so only for a change of behaviour
that is meant: the record is what holds a change of design to the outputs of the design before it.
"""

import random
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from controllers import (
    Action,
    Bank,
    Decoupler,
    Feedforward,
    Fopid,
    Handshake,
    Limits,
    Mode,
    Output,
    Schedule,
    state_feedback_decoupling,
    static_decoupling,
)
from tests.support.banks import LAWS, PERCENT, PERIOD, loop

RECORD = Path(__file__).with_name("seeded_runs.npz")
SEEDS, TICKS = range(4), 250
_LAWS = [law for law, *_ in LAWS.values()]
_TARGETS = Mode.OFF, Mode.MANUAL, Mode.MANUAL, Mode.AUTO, Mode.AUTO, Mode.CASCADE, Mode.CASCADE


def _valve(draw, name):
    flags = {role: f"{name}.{role}" for role in ("granted", "ready", "heartbeat", "at_high")}
    return Output(
        f"{name}.out",
        draw.choice([PERCENT, Limits(20, 70), Limits(0, 100, rate=8)]),
        on_fault=draw.choice([None, None, 25.0]),
        handshake=draw.choice([Handshake(), Handshake(), Handshake(**flags)]),
        **draw.choice([{}, {"readback": f"{name}.at"}, {"echo_tolerance": 2, "echo_delay": 0.5}]),
    )


def _loop(draw, name, out=None, **changes):
    settings = {
        "setpoint_limits": draw.choice([Limits(), PERCENT, Limits(30, 70, rate=5)]),
        "waits_for_operator": draw.random() < 0.15,
        "action": draw.choice([Action.REVERSE] * 4 + [Action.DIRECT]),
    }
    law = changes.pop("law", None) or draw.choice(_LAWS)
    return loop(law, name, out=out or _valve(draw, name), **settings | changes)


def _inner(draw, name, **changes):
    return _loop(draw, name, setpoint=None, mode=Mode.CASCADE, **changes)


def _every_law(draw):
    return [_loop(draw, f"L{n}", law=law) for n, law in enumerate(_LAWS)], []


def _loop_options(draw):
    schedule = Schedule("load", [30, 50, 70], kp=[1, 2, 4], ki=[0.2, 0.5, 0.4], kd=[0, 0.4, 0.1])
    return [
        _loop(draw, "ahead", feedforward=Feedforward("load", 0.4, lead=1.0, lag=0.5)),
        _loop(draw, "static", feedforward=Feedforward("load", -0.3)),
        _loop(draw, "scheduled", law=Fopid(2, 0.5, 0.4, 0.8, 0.6), schedule=schedule),
        _loop(draw, "scaled", schedule=Schedule("load", [40, 60], gain=[0.5, 2])),
        _loop(draw, "biased", law=Fopid(kp=2), bias=45.0, balance_time=2.0),
        _loop(draw, "remote", setpoint="load", period=3 * PERIOD),
    ], []


def _cascades(draw):
    return [
        _loop(draw, "outer", Output("middle", Limits(20, 80), on_fault=40.0), period=4 * PERIOD),
        _inner(draw, "middle", out=Output("inner", Limits(0, 100, rate=10)), period=2 * PERIOD),
        _inner(draw, "inner"),
        _loop(draw, "master", Output("slave")),
        _inner(draw, "slave", feedforward=Feedforward("load", 0.2, lag=1.0)),
    ], []


def _static_decoupler(draw):
    loops = [_loop(draw, "A", Output()), _loop(draw, "B", Output(limits=Limits(-20, 20)))]
    matrices = static_decoupling([[0.6, -0.4], [0.2, 0.5]])
    return loops, [Decoupler("D", matrices, ["A", "B"], [_valve(draw, name) for name in "AB"])]


def _state_feedback(draw):
    loops = [_loop(draw, name, Output()) for name in "AB"]
    matrices = state_feedback_decoupling(
        [[-0.5, 0.1], [0, -0.5]], [[0.5, 0], [0.1, 0.5]], np.eye(2)
    )
    valves = [_valve(draw, name) for name in "AB"]
    return loops, [Decoupler("D", matrices, ["A", "B"], valves, ["A.pv", "B.pv"])]


def _decoupler_in_a_cascade(draw):
    loops = [
        _loop(draw, "top", Output("A", PERCENT), period=2 * PERIOD),
        _inner(draw, "A", out=Output()),
        _loop(draw, "B", Output()),
        _inner(draw, "flow"),
    ]
    outputs = [Output("flow", PERCENT), _valve(draw, "B")]
    return loops, [Decoupler("D", static_decoupling([[1, 0.3], [-0.2, 1]]), ["A", "B"], outputs)]


STRUCTURES = {
    each.__name__.strip("_"): each
    for each in (
        *(_every_law, _loop_options, _cascades),
        *(_static_decoupler, _state_feedback, _decoupler_in_a_cascade),
    )
}


class _Run:
    def __init__(self, structure, seed):
        self.draw = random.Random(f"{structure} {seed}")
        self.loops, self.decouplers = STRUCTURES[structure](self.draw)
        self.bank, self.tick = Bank(self.loops, self.decouplers), 0
        self.signals = dict.fromkeys(sorted((*self.bank.inputs, *self.bank.outputs)), 45.0)
        self.signals |= {name: 0.0 for name in self.signals if name.endswith("at_high")}
        self.faults = {}
        """The ticks left, by kind and signal."""

    def step(self):
        bank, signals, draw = self.bank, self.signals, self.draw
        self.faults = {key: left - 1 for key, left in self.faults.items() if left}
        bank.stand_by(("standby", "") in self.faults)
        bank.observe([self._read(name) for name in bank.inputs])
        bank.decide()
        if bank.wants_commands:
            bank.recall([self._read(name) for name in bank.positioned])
        self.tick += 1
        writes = bank.compute(self.tick)
        refused = [("refused", name) in self.faults for name in bank.outputs]
        bank.confirm(taken := np.where(refused, np.nan, writes), excused=draw.random() < 0.1)
        for name, value in zip(bank.outputs, taken.tolist(), strict=True):
            if value == value and ("ignored", name) not in self.faults:
                signals[name] = value
        for name, value in signals.items():
            stem, _, role = name.partition(".")
            goal = signals.get(f"{stem}.out", 50.0)
            if role == "at":
                signals[name] += 0.6 * (goal - 0.5 - value)
            elif role in ("pv", ""):
                signals[name] += 0.05 * (goal - value) + draw.uniform(-0.3, 0.3)
        modes = [[*Mode].index(bank.status(each.name).mode) for each in self.loops]
        return [*writes[np.argsort(bank.outputs)], *modes]

    def disturb(self):
        bank, draw, one = self.bank, self.draw, self.draw.choice(self.loops)
        kind, length = draw.randrange(20), draw.choice([1, 1, 2, 5, 12])
        inputs, outputs = sorted(bank.inputs), sorted(bank.outputs)
        if kind < 4:
            bank.set_mode(one.name, draw.choice([one.mode, one.mode, draw.choice(_TARGETS)]))
        elif kind < 6:
            bank.set_setpoint(one.name, draw.uniform(20, 90))
        elif kind < 8:
            bank.set_mode(one.name, Mode.MANUAL)
            bank.set_output(one.name, draw.uniform(10, 60) if one.out.to else draw.uniform(-9, 9))
        elif kind == 8 and not (one.schedule or one.bias):
            self.loops[self.loops.index(one)] = one = replace(one, law=draw.choice(_LAWS))
            bank.retune(one.name, one.law)
        elif kind < 12:
            self.faults[draw.choice(["bad", "bad", "flipped"]), draw.choice(inputs)] = length
        elif kind < 14:
            self.faults[draw.choice(["refused", "ignored"]), draw.choice(outputs)] = length
        elif kind == 14:
            self.signals[draw.choice(outputs)] = draw.uniform(5, 95)
            bank.resync()
        elif kind == 15:
            self.tick += length
            if draw.random() < 0.5:
                bank.interrupt()
        elif kind == 16 and draw.random() < 0.4:
            self.faults["standby", ""] = length
            if draw.random() < 0.5:
                bank.start_over()
        elif kind == 17:
            self._reload(untouched=draw.random() < 0.7)
        elif kind > 17:
            for each in self.loops:
                bank.set_mode(each.name, each.mode)

    def _reload(self, untouched):
        old, self.bank = self.bank, Bank(self.loops, self.decouplers)
        names = [each.name for each in self.loops]
        if untouched:
            valves = [f"{d.name} to {out.to}" for d in self.decouplers for out in d.outputs]
            self.bank.take_over(old, names + valves)
        else:
            for name in names:
                self.bank.set_mode(name, old.target(name))
            self.bank.take_over_outputs(old, {name: name for name in old.outputs}, names)

    def _read(self, name):
        if ("flipped", name) in self.faults and name.endswith(("granted", "at_high")):
            return float(not self.signals[name])
        return np.nan if ("bad", name) in self.faults else self.signals[name]


def play(structure, seed, ticks=TICKS):
    """A row a tick: the writes, and each loop's actual mode."""
    run, rows = _Run(structure, seed), []
    for _ in range(ticks):
        if run.draw.random() < 0.15:
            with suppress(ValueError):  # a change that the bank refuses
                run.disturb()
        rows.append(run.step())
    return np.array(rows)


if __name__ == "__main__":
    runs = {f"{name} {seed}": play(name, seed) for name in STRUCTURES for seed in SEEDS}
    np.savez_compressed(RECORD, **runs)
