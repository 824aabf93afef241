"""A past for a station's history, without the wait."""

import time

import numpy as np

from gateway.ipc.snapshot import MODES
from gateway.station.history.samples import History


def history_of(times, pv, setpoint=50.0, out=30.0, mode="auto", loops=("L",), **options):
    """Each loop gets the same signals."""
    history = History(**options)
    history.arrange(loops)
    add_to(history, len(loops), times, pv, setpoint, out, mode)
    return history


def add_to(history, loops, times, pv, setpoint=50.0, out=30.0, mode="auto"):
    codes = np.vectorize(MODES.index)(mode)
    signals = np.array(np.broadcast_arrays(times, pv, setpoint, out, codes), dtype=float)
    for now, *sample in signals.T:
        history.add(now, np.repeat(np.array(sample)[:, None], loops, axis=1))


def backdate(station, seconds, *signals, **named):
    """Put signals at these times, which end now, in place of all that the station has kept."""
    names = list(station.latest.places)
    fresh = history_of(seconds - seconds[-1] + time.monotonic(), *signals, loops=names, **named)
    vars(station.history).update(vars(fresh))
