"""The output superheater of a once-through boiler, cooled by a spray valve before its inlet.

After Zemtsov, Liberec 2014. The absolute temperatures and the ranges are assumptions.
"""

from bisect import bisect_left
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from controllers.arrays import Floats
from sim_plants.models.plant import LocalLoop, Plant, Signal


class _Band(NamedTuple):
    top_load: float
    spray_gain: float
    """Kelvin for the valve's whole travel."""
    tube_gain: float
    tube_lag: float
    tube_order: int


_BANDS = (
    _Band(50, -118.74, 1.0675, 43, 4),
    _Band(70, -73.6931, 1.1313, 39, 3),
    _Band(90, -48.9919, 1.1723, 28, 3),
    _Band(100, -40.6271, 1.1948, 25, 3),
)
_SPRAY_LAGS = (1.69, 1.82, 3.8)
_REST_LOADS = (50, 60, 70, 80, 90, 100)
_REST_POSITIONS = (0.5952, 5.849, 9.66, 11.79, 11.09, 7.32)
_INLET, _OUTLET = 470.0, 540.0
# The states are temperatures, in deviations: three for the spray, then four along the tube.
_SPRAYED, _TUBE, _STATES = 2, 3, 7


class Superheater(Plant):
    """Valve to inlet: K1/((1.69s+1)(1.82s+1)(3.8s+1)). Inlet to outlet: K2/(T·s+1)^n.

    The load selects the parameters. Each gain acts before its lags, so no temperature jumps when
    the load moves.
    """

    name = "superheater"
    measurements = (
        Signal("inlet_temperature", "degC", 300, 600, _INLET, "Steam after the spray"),
        Signal("outlet_temperature", "degC", 300, 650, _OUTLET, "Steam leaving the superheater"),
    )
    settings = (
        Signal("spray_valve", "%", 0, 100, _REST_POSITIONS[-1], "Opening it cools the steam"),
        Signal("load", "%", 50, 100, 100, "Boiler load"),
        Signal("inlet_disturbance", "K", -50, 50, 0, "Added to the inlet temperature"),
        Signal("outlet_disturbance", "K", -50, 50, 0, "Added to the outlet temperature"),
        Signal("outlet_setpoint", "degC", 300, 650, _OUTLET, "For a controller to read"),
        Signal("inlet_setpoint", "degC", 300, 600, _INLET, "For a controller to read"),
    )
    valves = ("spray_valve",)
    local_loops = (
        LocalLoop(
            "block", "inlet_temperature", "inlet_setpoint", "spray_valve", -1.5, -0.3, is_inner=True
        ),
    )

    def __init__(self, load: float = 100.0) -> None:
        super().__init__()
        self.start_with({"load": load})
        self._state = np.zeros(_STATES)

    def start_with(self, settings: Mapping[str, float]) -> None:
        """The valve starts where it rests at that load, unless it is given too."""
        super().start_with(settings)
        if "spray_valve" not in settings:
            self.write("spray_valve", _rest_position(self.values["load"]))

    def advance(self, seconds: float) -> None:
        now = self.values
        band = next(band for band in _BANDS if now["load"] <= band.top_load)
        opening = (now["spray_valve"] - _rest_position(now["load"])) / 100
        state = _transition(band, seconds) @ (*self._state, opening, now["inlet_disturbance"])
        inlet = float(state[_SPRAYED]) + now["inlet_disturbance"]
        if band.tube_order == 3:
            state[_TUBE] = band.tube_gain * inlet  # bypassed, but ready for a drop in load
        self._state = state
        now["inlet_temperature"] = _INLET + inlet
        now["outlet_temperature"] = _OUTLET + float(state[-1]) + now["outlet_disturbance"]


def _rest_position(load: float) -> float:
    return _REST_POSITIONS[bisect_left(_REST_LOADS, load)]


@lru_cache(maxsize=256)
def _transition(band: _Band, seconds: float) -> Floats:
    """The exact step from (states, valve opening, inlet disturbance) to the next states."""
    opening, disturbance = _STATES, _STATES + 1
    rates = 1 / np.array([*_SPRAY_LAGS, *[band.tube_lag] * 4, np.inf, np.inf])
    feeds = np.eye(len(rates), k=-1)
    feeds[0, opening] = band.spray_gain
    first_tube = _STATES - band.tube_order
    feeds[first_tube] = 0.0
    feeds[first_tube, [_SPRAYED, disturbance]] = band.tube_gain
    dynamics = rates[:, None] * (feeds - np.eye(len(rates)))
    return np.asarray(expm(dynamics * seconds)[:_STATES], dtype=float)
