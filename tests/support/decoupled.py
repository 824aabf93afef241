"""Loops under an inverted decoupler, on a plant of first-order elements that is stepped exactly."""

import math

import numpy as np

from controllers import (
    Action,
    Bank,
    Fopid,
    InvertedDecoupler,
    InvertedDecoupling,
    Limits,
    Loop,
    Mode,
    Output,
    ProcessMatrix,
    ProcessModel,
)
from tests.support.banks import Bench

# Each element is its gain, its time constant and its dead time.
COLUMN = [[(12.8, 1002, 60), (-18.9, 1260, 180)], [(6.6, 654, 420), (-19.4, 864, 180)]]
QUICK = [[(2, 20, 2), (1, 25, 5)], [(-1.5, 12, 6), (3, 15, 3)]]
NEEDS_DELAY = [[(2, 20, 6), (1, 25, 2)], [(-1.5, 12, 9), (3, 15, 3)]]
TURBINE = [[(228.68, 5, 0), (140.35, 5, 0)], [(0.87, 5, 0), (-0.425, 5, 0)]]
AT_REST = 50.0
PERCENT = Limits(0, 100)


def matrix_of(plant):
    def model(gain, lag, dead_time):
        return ProcessModel.from_polynomials([gain], [lag, 1], dead_time) if gain else None

    return ProcessMatrix([[model(*each) for each in row] for row in plant])


def loops_for(plant, period=1.0, changes=()):
    """Loop "Li" holds "yi" with "ui", in about 12 periods. `changes` are by its number."""
    loops = []
    for i, row in enumerate(plant):
        gain, lag, dead_time = row[i]
        kp = lag / abs(gain) / (12 * period + 2 * dead_time)
        settings = {
            "law": Fopid(kp, kp / lag),
            "action": Action.REVERSE if gain > 0 else Action.DIRECT,
            "out": Output(f"u{i}", PERCENT),
            "setpoint": 0.0,
            "mode": Mode.AUTO,
        }
        loops.append(Loop(f"L{i}", period, pv=f"y{i}", **(settings | dict(changes).get(i, {}))))
    return loops


def decoupler_for(plant, **options):
    names = [f"L{i}" for i in range(len(plant))]
    return InvertedDecoupler("D", InvertedDecoupling(matrix_of(plant), **options), names)


class Rig(Bench):
    """The PVs are 0 with all valves at 50. `valves` and `pvs` have a line for each tick."""

    def __init__(self, plant, loops=None, junctions=None, period=1.0, signals=()):
        self.plant, self.period, size = np.array(plant, dtype=float), period, len(plant)
        at_rest = {f"u{i}": AT_REST for i in range(size)} | {f"y{i}": 0.0 for i in range(size)}
        junctions = [decoupler_for(plant)] if junctions is None else junctions
        super().__init__(loops or loops_for(plant, period), at_rest | dict(signals), junctions)
        self._parts, self._valves, self._pvs = np.zeros((size, size)), [], []
        self.bad = set()

    @property
    def valves(self):
        return np.array(self._valves)

    @property
    def pvs(self):
        return np.array(self._pvs)

    def step(self, changes=(), **faults):
        self.signals.update(changes)
        true = {name: self.signals[name] for name in self.bad}
        writes = super().step(dict.fromkeys(self.bad, math.nan), **faults)
        self.signals |= {name: x for name, x in true.items() if math.isnan(self.signals[name])}
        self._pvs.append(self._parts.sum(axis=1))
        self._valves.append([self.signals[f"u{j}"] for j in range(len(self.plant))])
        for i, j in np.ndindex(self._parts.shape):
            gain, lag, dead_time = self.plant[i, j]
            whole, part = divmod(dead_time / self.period, 1)
            for ago, share in (int(whole) + 2, part), (int(whole) + 1, 1 - part):
                valve = self._valves[-ago][j] - AT_REST if ago <= len(self._valves) else 0.0
                decay = math.exp(-share * self.period / lag)
                self._parts[i, j] = decay * self._parts[i, j] + (1 - decay) * gain * valve
        self.signals |= {f"y{i}": y for i, y in enumerate(self._parts.sum(axis=1).tolist())}
        return writes

    def reload(self, loops, junctions):
        """As the service does for a chain that has changed."""
        old, self.bank = self.bank, Bank(loops, junctions=junctions)
        loops = [loop for loop in loops if loop.name in old]
        self.bank.take_over(old, [])
        self.bank.take_over_outputs(old, {x: x for x in old.outputs}, [x.name for x in loops])
        for loop in loops:
            self.bank.set_mode(loop.name, old.target(loop.name))
            if old.target(loop.name) is not Mode.CASCADE:
                self.bank.set_setpoint(loop.name, old.setpoint(loop.name))
