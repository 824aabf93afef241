"""An activated-sludge tank and its settler, after the Ukrainian Journal of Food Science 5(2), 2017.

The ranges are assumptions. The model's rates are per hour; `advance` takes seconds all the same.
"""

import math

import numpy as np

from controllers.arrays import Floats
from sim_plants.models.plant import LocalLoop, Plant, Signal
from sim_plants.models.runge_kutta import runge_kutta_step

_MOST_GROWTH, _SATURATION, _YIELD = 0.15, 100.0, 0.65
_RECYCLED, _WASTED = 0.6, 0.2
_SUBSTRATE = 200 / 13
_LONGEST_HOURS = 0.05


class Sludge(Plant):
    """Monod growth: biomass feeds on the substrate, and the settler sends part of it back."""

    name = "sludge"
    measurements = (
        Signal("substrate", "mg/l", 0, 400, _SUBSTRATE, "Substrate left in the tank"),
        Signal("biomass", "mg/l", 0, 1000, 285, "Biomass in the tank"),
        Signal("recycled_biomass", "mg/l", 0, 2000, 570, "Biomass leaving the settler"),
    )
    settings = (
        Signal("dilution", "1/h", 0, 0.2, 0.05, "Inflow for each volume of the tank"),
        Signal("substrate_setpoint", "mg/l", 0, 400, _SUBSTRATE, "For a controller to read"),
        Signal("inflow_substrate", "mg/l", 0, 400, 200, "Substrate in the inflow: the load"),
    )
    valves = ("dilution",)
    local_loops = (
        LocalLoop("block", "substrate", "substrate_setpoint", "dilution", 0.003, 0.002 / 3600),
    )
    longest_step = 30.0

    def advance(self, seconds: float) -> None:
        names = [signal.name for signal in self.measurements]
        state = np.array([self.values[name] for name in names])
        steps = max(math.ceil(seconds / 3600 / _LONGEST_HOURS), 1)
        hours = seconds / 3600 / steps
        for _ in range(steps):
            state = runge_kutta_step(self._rates, state, hours)
        self.values.update(zip(names, state.tolist(), strict=True))

    def _rates(self, state: Floats) -> Floats:
        substrate, biomass, recycled = state.tolist()
        dilution, inflow = self.values["dilution"], self.values["inflow_substrate"]
        growth = _MOST_GROWTH * substrate / (_SATURATION + substrate) * biomass
        outflow = (1 + _RECYCLED) * dilution
        return np.array(
            [
                dilution * inflow - outflow * substrate - growth / _YIELD,
                growth - outflow * biomass + _RECYCLED * dilution * recycled,
                outflow * biomass - (_WASTED + _RECYCLED) * dilution * recycled,
            ]
        )
