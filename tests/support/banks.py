"""Small loops, and ways to step them in virtual time."""

import numpy as np

from controllers import (
    Action,
    Bank,
    Fopid,
    LeadLag,
    Limits,
    Localization,
    Loop,
    Mode,
    Output,
    TransferFunction,
)

PERIOD = 0.1
PERCENT = Limits(0, 100)

# Equation 5.2 of Zemtsov's thesis. Its slowest pole, at -1e-6, stands for an integrator.
H_INFINITY = TransferFunction(
    [19.91, 2.038, 0.08188, 0.001604, 1.517e-5, 5.434e-8],
    [1, 12.41, 1.329, 0.05729, 0.001249, 7.658e-6, 7.657e-12],
)

# Each with the ki and the order of its integral action.
LAWS = {
    "P": (Fopid(kp=2), 0, 1),
    "PID": (Fopid(2, 0.5, 0.4, d_weight=1), 0.5, 1),
    "I-PD": (Fopid(2, 0.5, 0.4, p_weight=0), 0.5, 1),
    "FOPID 0.7": (Fopid(2, 0.5, 0.4, 0.7, 0.5), 0.5, 0.7),
    "FOPID 1.3": (Fopid(2, 0.5, 0.4, 1.3, 1.2), 0.5, 1.3),
    "localization PID": (Localization(c=0.5, k=2, t=0.6), 0.5, 1),
    "localization PIDD": (Localization(c=0.2, k=2, t=0.5, order=3), 2 * 27 * 0.2**3, 1),
    "lead": (LeadLag(2, 5, 0.5, 0.6), 0, 1),
    "lag": (LeadLag(8, 2, 20, 0.6), 0, 1),
    "complex poles": (TransferFunction([3, 2, 1], [1, 1, 2, 0]), 0.5, 1),
    "H-infinity": (H_INFINITY, 5.434e-8 / 7.658e-6, 1),
}


def loop(law, name="L", **changes):
    """Reads NAME.pv and drives NAME.out."""
    settings = {
        "period": PERIOD,
        "action": Action.REVERSE,
        "pv": f"{name}.pv",
        "out": Output(f"{name}.out", PERCENT),
        "setpoint": 50.0,
        "mode": Mode.AUTO,
    }
    return Loop(name=name, law=law, **(settings | changes))


class Bench:
    """A bank on signals that keep what is written to them."""

    def __init__(self, loops, signals, junctions=()):
        self.bank = Bank(loops, junctions=junctions)
        self.signals = dict(signals)

    def step(self, changes=(), *, refuse=(), ignore=()):
        """Returns the writes of one tick."""
        self.signals.update(changes)
        writes = self.bank.step([self.signals[name] for name in self.bank.inputs])
        named = dict(zip(self.bank.outputs, writes.tolist(), strict=True))
        self.bank.confirm([np.nan if name in refuse else named[name] for name in named])
        named = {name: value for name, value in named.items() if not np.isnan(value)}
        self.signals |= {name: named[name] for name in named.keys() - {*refuse, *ignore}}
        return named

    def run(self, ticks, changes=(), **faults):
        return [self.step(changes, **faults) for _ in range(ticks)][-1]

    def state(self, name="L"):
        status = self.bank.status(name)
        return status.mode, status.reason and str(status.reason)


def respond(law, setpoints, pvs=None, period=PERIOD, **changes):
    """The unlimited output of a law that was at rest, with all signals zero, one tick before."""
    unlimited = loop(law, period=period, out=Output("L.out"), setpoint="L.sp", **changes)
    bench = Bench([unlimited], {"L.pv": 0.0, "L.sp": 0.0, "L.out": 0.0})
    bench.step()
    pairs = zip(setpoints, np.zeros(len(setpoints)) if pvs is None else pvs, strict=True)
    return np.array([bench.step({"L.sp": r, "L.pv": y})["L.out"] for r, y in pairs])
