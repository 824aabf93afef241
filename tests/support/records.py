"""Tests of processes whose truth is known, simulated by numerical inversion of the transform."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from controllers import ProcessMatrix, identify_matrix

PATTERNS = ("one at a time", "together", "unsettled", "prbs")


def steps(time, *moves):
    """From pairs of a time and a size."""
    return sum(size * (time >= at) for at, size in moves) + 0.0


def respond(plant, time, inputs):
    outputs = np.zeros((plant.shape[0], len(time)))
    since = np.append(0, np.geomspace(1e-5, 1, 1500)) * np.ptp(time)
    for i, j, model in plant.elements():
        step = model.step_response(since + model.dead_time)
        moves = np.diff(inputs[j], prepend=inputs[j][0])
        for at in np.flatnonzero(moves):
            outputs[i] += moves[at] * np.interp(time - time[at] - model.dead_time, since, step, 0)
    return outputs


def noise(rng, count, memory=0.0):
    """Of unit variance. `memory` is its correlation time, in samples."""
    pole = np.exp(-1 / memory) if memory else 0.0
    drawn = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=count + 2000))
    return drawn[2000:]


class Record(NamedTuple):
    plant: ProcessMatrix
    time: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray
    unit: float = 1.0
    """The plant's typical lag."""
    pattern: str = ""
    slow: bool = False

    def identify(self, **options):
        u = {f"u{j + 1}": each for j, each in enumerate(self.inputs)}
        y = {f"y{i + 1}": each for i, each in enumerate(self.outputs)}
        return identify_matrix(self.time, u, y, **options)


def record_of(rows, time, inputs, share=0.01, memory=0.0, seed=0):
    plant, rng = ProcessMatrix.parse(rows), np.random.default_rng(seed)
    clean = respond(plant, time, inputs)
    outputs = [50 + y + share * (y.std() or 1) * noise(rng, len(y), memory) for y in clean]
    return Record(plant, time, np.array(inputs) + 40, np.array(outputs))


def random_record(seed, shape=None):
    rng = np.random.default_rng(seed)
    rows, columns = shape or (rng.integers(1, 5), rng.integers(2, 5))
    unit, pattern = 10 ** rng.uniform(-1, 3), PATTERNS[seed % 4]
    count = 300 * columns + 100
    places = np.arange(count) + rng.uniform(-0.4, 0.4, count) * (rng.random() < 0.3)
    time, sizes = places * unit / 15, 10 ** rng.uniform(-1, 1, columns)
    inputs = _pattern(rng, pattern, columns, count) * sizes[:, None]
    texts = []
    for i in range(rows):
        scale, ramps = 10 ** rng.uniform(-2, 2), rng.random() < 0.15
        texts.append(
            [
                _element(rng, scale / sizes[j], unit, ramps)
                if j == i % columns or rng.random() > 0.2
                else "0"
                for j in range(columns)
            ]
        )
    plant, slow = ProcessMatrix.parse(texts), bool(rng.random() < 0.5)
    outputs = respond(plant, time, inputs)
    for y in outputs:
        level = y.std() * 10 ** rng.uniform(-2.3, -1)
        y += level * (noise(rng, count) + slow * noise(rng, count, rng.uniform(5, 50)))
    return Record(plant, time, inputs, outputs, unit, pattern, slow)


def _pattern(rng, pattern, columns, count):
    rows = np.arange(count)
    if pattern == "one at a time":
        return np.array(
            [steps(rows, (50 + 300 * j, 1), (200 + 300 * j, -1)) for j in range(columns)]
        )
    if pattern == "unsettled":
        starts = rng.permutation(np.linspace(30, count - 60, 8 * columns)).reshape(columns, -1)
        return np.array([(rows[:, None] >= each).sum(axis=1) % 2.0 for each in starts])
    hold = 75 if pattern == "together" else rng.integers(4, 20)
    levels = rng.choice([-1.0, 1.0], (columns, count // hold + 1))
    return np.repeat(levels, hold, axis=1)[:, :count] * (rows >= hold)


def _element(rng, scale, unit, ramps):
    gain = scale * rng.choice([-1, 1]) * 10 ** rng.uniform(-0.7, 0)
    lag, delay = unit * 10 ** rng.uniform(-0.4, 0.4), f"exp(-{unit * rng.uniform(0, 2):.9f}*s)"
    if ramps:
        return f"{gain / unit / 5}*{delay}/" + rng.choice(["s", f"(s*({lag}*s+1))"])
    alpha = rng.choice([rng.uniform(0.5, 0.85), rng.uniform(1.15, 1.4)])
    denominators = [
        f"({lag}*s+1)",
        f"(({lag}*s+1)*({lag * rng.uniform(0.2, 1)}*s+1))",
        f"({lag**2}*s^2+{2 * lag * rng.uniform(0.3, 0.8)}*s+1)",
        f"({lag**alpha}*s^{alpha:.3f}+1)",
    ]
    return f"{gain}*{delay}/{rng.choice(denominators, p=[0.5, 0.2, 0.1, 0.2])}"


def error_of(found, true, unit):
    """The largest difference of the step responses over ten typical lags, as a share of the peak."""
    if not (found and true):
        return float(found is not true)
    time = np.linspace(0, 10 * unit, 200)
    wanted = true.step_response(time)
    return np.abs(found.step_response(time) - wanted).max() / np.abs(wanted).max()
