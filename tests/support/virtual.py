"""A configuration file's loops against plants in virtual time, with the banks that `run` builds."""

import numpy as np

from gateway.config import load_config
from gateway.scan.plan import plan_scans


def load_text(folder, text):
    path = folder / "plant.toml"
    path.write_text(text, encoding="utf-8")
    return load_config(path)


class Rig:
    """`places` gives the plant and the signal behind each tag of the one scan that is run."""

    def __init__(self, config, places):
        (self.bank,) = (p.bank for p in plan_scans(config) if p.bank.inputs[0] in places)
        self._inputs = [places[tag] for tag in self.bank.inputs]
        self._outputs = [places[tag] for tag in self.bank.outputs]
        self._plants = {plant for plant, _ in places.values()}
        self.run(self.bank.period)

    def run(self, seconds):
        """Returns the times of the ticks, and what each tag read at them."""
        ticks, trace = round(seconds / self.bank.period), []
        for _ in range(ticks):
            trace.append([plant.values[signal] for plant, signal in self._inputs])
            for (plant, signal), value in zip(
                self._outputs, self.bank.step(trace[-1]), strict=True
            ):
                plant.write(signal, float(value))
            for plant in self._plants:
                plant.advance(self.bank.period)
        columns = dict(zip(self.bank.inputs, np.transpose(trace), strict=True))
        return np.arange(ticks) * self.bank.period, columns


def settling_time(times, response):
    """When a unit step response enters the 2 % band for good."""
    last_outside = np.flatnonzero(abs(response - 1) > 0.02)[-1]
    assert last_outside + 1 < len(times), "it has not settled"
    return times[last_outside + 1]
