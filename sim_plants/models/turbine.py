"""Warm and cold air mix before the expansion turbine of an air separation unit.

After Lazarević and Bučanović. Valve travel and the ranges are assumptions.
"""

import math

from sim_plants.models.plant import LocalLoop, Plant, Signal

_WARM_FLOW_PER_MM, _COLD_FLOW_PER_MM = 228.676, 140.346
_LAG = 5.0
_WARM_VALVE, _COLD_VALVE, _WARM_INLET, _COLD_INLET = 14.7, 30.2, 153.0, 101.0


def _mix(warm_valve: float, cold_valve: float, warm: float, cold: float) -> tuple[float, float]:
    warm_flow, cold_flow = _WARM_FLOW_PER_MM * warm_valve, _COLD_FLOW_PER_MM * cold_valve
    flow = warm_flow + cold_flow
    return flow, (warm_flow * warm + cold_flow * cold) / flow if flow else math.nan


_FLOW, _TEMPERATURE = _mix(_WARM_VALVE, _COLD_VALVE, _WARM_INLET, _COLD_INLET)


class Turbine(Plant):
    """The sum of the two flows and their flow-weighted temperature, each through a 5 s lag."""

    name = "turbine"
    measurements = (
        Signal("flow", "Nm3/h", 0, 23000, _FLOW, "Flow of the mixed air"),
        Signal("temperature", "K", 70, 200, _TEMPERATURE, "Temperature of the mixed air"),
    )
    settings = (
        Signal("warm_valve", "mm", 0, 60, _WARM_VALVE, "Valve A, warm air"),
        Signal("cold_valve", "mm", 0, 60, _COLD_VALVE, "Valve B, cold air"),
        Signal("warm_inlet", "K", 70, 200, _WARM_INLET, "Temperature of the warm air"),
        Signal("cold_inlet", "K", 70, 200, _COLD_INLET, "Temperature of the cold air"),
        Signal("flow_setpoint", "Nm3/h", 0, 23000, 7600, "For a controller to read"),
        Signal("temperature_setpoint", "K", 70, 200, 124, "For a controller to read"),
    )
    valves = ("warm_valve", "cold_valve")
    local_loops = (
        LocalLoop("warm_block", "temperature", "temperature_setpoint", "warm_valve", 1.5, 0.3),
        LocalLoop("cold_block", "flow", "flow_setpoint", "cold_valve", 0.01, 0.002),
    )

    def advance(self, seconds: float) -> None:
        now = self.values
        targets = _mix(now["warm_valve"], now["cold_valve"], now["warm_inlet"], now["cold_inlet"])
        share = -math.expm1(-seconds / _LAG)
        for name, target in zip(("flow", "temperature"), targets, strict=True):
            if not math.isnan(target):  # with both valves shut, the temperature stays
                now[name] += share * (target - now[name])
