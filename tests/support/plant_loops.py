"""Random PI loops as a historian would record them, with sound and with sticky valves."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

PROCESSES = ("fast", "slow", "integrating")
UPSETS = ("quiet", "drift", "load steps", "setpoint steps", "oscillating load", "tight tuning")
SUBSTEPS = 2  # the controller runs faster than the historian samples


@dataclass
class Record:
    time: np.ndarray
    pv: np.ndarray
    out: np.ndarray
    setpoint: np.ndarray
    load_period: float


class StickyValve:
    """Breaks free `band` away from where it rests, and slips by a share of that.

    The band is drawn anew at each stop. A valve that `slides` then follows the output until that
    turns; the other kind sticks again at once.
    """

    def __init__(self, rng):
        self.rng = rng
        self.usual_band = self.band = log_uniform(rng, 0.5, 3)
        self.slip = rng.uniform(0.3, 1.4)
        self.scatter = rng.uniform(0, 0.3)
        self.slides = self.slip < 1 and rng.random() < 0.5
        self.position = rng.choice([-1, 1]) * rng.uniform(0.3, 1) * self.band
        self.direction = 0

    def __call__(self, out):
        pull, friction = out - self.position, (1 - self.slip) * self.band
        if self.slides and self.direction * pull > friction:
            self.position = out - self.direction * friction
            return self.position
        self.direction = 0
        if abs(pull) > self.band:
            self.direction = math.copysign(1, pull)
            self.position = out - self.direction * friction
            self.band = self.usual_band * math.exp(self.scatter * self.rng.normal())
        return self.position


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_loop(seed, process, upset, sticky, samples=None):
    """Times are in samples, and signals in percent about the operating point, until the end."""
    rng = np.random.default_rng([seed, PROCESSES.index(process), UPSETS.index(upset), sticky])
    samples = samples or int(rng.integers(600, 2001))
    count, step = samples * SUBSTEPS, 1 / SUBSTEPS
    lag = log_uniform(rng, *{"fast": (0.3, 3), "slow": (5, 40), "integrating": (10, 100)}[process])
    small_lag = log_uniform(rng, 0.1, 0.5 if process == "fast" else 3)
    delay = int(rng.integers(0, 5 if process == "fast" else 11))
    keep, keep_small = math.exp(-step / lag), math.exp(-step / small_lag)
    keep, push = (1, step / lag) if process == "integrating" else (keep, 1 - keep)

    dead = (delay + 1) * step + small_lag
    closed = dead * log_uniform(rng, 2, 60 if process == "fast" else 8)
    gain, reset = lag / closed, 4 * closed if process == "integrating" else min(lag, 4 * closed)
    reset *= log_uniform(rng, 0.5, 1.5)
    if upset == "tight tuning":
        z = np.exp(1j * np.geomspace(1e-3, np.pi, 2000))
        loop = (1 + step / reset / (1 - 1 / z)) * push / (z - keep) * z**-delay
        loop *= (1 - keep_small) / (1 - keep_small / z)
        crossing = np.flatnonzero((loop.imag[:-1] < 0) & (loop.imag[1:] >= 0))
        gain = rng.uniform(0.85, 1.02) / abs(loop[crossing[0] if crossing.size else -1])

    drift = log_uniform(rng, 0.003, 0.06) / (20 if upset == "quiet" else 1)
    load = lfilter([drift], [1, -0.998], rng.normal(size=count))
    setpoint, load_period = np.zeros(count), log_uniform(rng, 12, samples / 8)
    if upset == "oscillating load":
        phase = 2 * np.pi * step / load_period * np.arange(count)
        load += log_uniform(rng, 1, 5) * np.sin(phase + np.cumsum(rng.normal(0, 0.004, count)))
    elif upset.endswith("steps"):
        for start in rng.integers(0, count, rng.integers(2, 9)):
            (load if upset == "load steps" else setpoint)[start:] = rng.normal(0, 3)
    colour = rng.uniform(0, 0.8)
    noise = lfilter([math.sqrt(1 - colour**2)], [1, -colour], rng.normal(size=count))
    noise *= log_uniform(rng, 0.02, 0.3) / max(1, gain)

    valve = StickyValve(rng) if sticky else float
    curve = rng.uniform(-0.02, 0.02)  # no valve is quite linear
    pipe, state, sensed, integral, rows = deque([0.0] * delay), 0.0, 0.0, 0.0, []
    for wanted, upsetting, error in np.column_stack([setpoint, load, noise]).tolist():
        pv = sensed + error
        integral = min(max(integral + gain * step / reset * (wanted - pv), -20), 20)
        out = min(max(gain * (wanted - pv) + integral, -20), 20)
        rows.append((pv, out))
        position = valve(out)
        pipe.append(position + curve * position**2)
        state = keep * state + push * (pipe.popleft() + upsetting)
        sensed = keep_small * sensed + (1 - keep_small) * state

    pv, out = np.array(rows)[::SUBSTEPS].T
    if rng.random() < 0.2:
        resolution = pv.std() * rng.uniform(0.05, 0.5)
        pv = np.round(pv / resolution) * resolution
    period, span, sign = rng.choice([0.1, 1, 10]), log_uniform(rng, 0.1, 100), rng.choice([-1, 1])
    return Record(
        np.arange(samples) * period,
        (50 + pv) * span,
        50 + sign * out,
        (50 + setpoint[::SUBSTEPS]) * span,
        load_period * period,
    )
