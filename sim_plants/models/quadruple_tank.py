"""Two pumps fill four tanks, after Johansson (2000), in his two settings.

The outlets are sized to give his time constants at rest. The pumps' voltages at rest, the ranges
and the tanks' height are assumptions.
"""

import math
from dataclasses import dataclass

import numpy as np

from controllers.arrays import Floats
from sim_plants.models.plant import LocalLoop, Plant, Signal
from sim_plants.models.runge_kutta import runge_kutta_step

_AREAS = np.array([28.0, 32.0, 28.0, 32.0])  # cm²
_VOLTS_PER_CM, _FULL = 0.5, 10.0
_LONGEST_STEP = 0.5
_DRAINS = np.array([[-1, 0, 1, 0], [0, -1, 0, 1], [0, 0, -1, 0], [0, 0, 0, -1]])
"""What each tank's outflow adds to each tank: 3 drains into 1, and 4 into 2."""


@dataclass(frozen=True)
class _Setting:
    splits: tuple[float, float]
    """The share of each pump's flow that goes straight to its lower tank."""
    pumps: tuple[float, float]
    """In cm³/s for each volt."""
    time_constants: tuple[float, float, float, float]
    volts_at_rest: float

    @property
    def feeds(self) -> Floats:
        """The flow into each tank for a volt on each pump."""
        one, two = self.splits
        return np.asarray(np.multiply([[one, 0], [0, two], [0, 1 - two], [1 - one, 0]], self.pumps))


class QuadrupleTank(Plant):
    """Each tank's outflow goes with the root of its level. A full tank spills."""

    name = "quadruple-tank"
    valves = ("pump_1", "pump_2")
    local_loops = (
        LocalLoop("pump_1_block", "level_1", "level_1_setpoint", "pump_1", 3.0, 3.0 / 30),
        LocalLoop("pump_2_block", "level_2", "level_2_setpoint", "pump_2", 2.7, 2.7 / 40),
    )
    longest_step = _LONGEST_STEP
    _setting = _Setting((0.70, 0.60), (3.33, 3.35), (62, 90, 23, 30), 3.0)

    def __init__(self) -> None:
        self._feeds, volts = self._setting.feeds, self._setting.volts_at_rest
        outflows = np.linalg.solve(-_DRAINS, self._feeds @ [volts, volts])
        # With q = c·√h, a small move has the time constant 2·A·h/q.
        levels = _VOLTS_PER_CM * outflows * self._setting.time_constants / (2 * _AREAS)
        self._outlets, rest = outflows / np.sqrt(levels), dict(enumerate(levels.tolist(), 1))
        self.measurements = tuple(
            Signal(f"level_{n}", "V", 0, _FULL, rest[n], f"Level of tank {n}, at 0.5 V/cm")
            for n in rest
        )
        self.settings = (
            Signal("pump_1", "V", 0, 10, volts, "Fills tanks 1 and 4"),
            Signal("pump_2", "V", 0, 10, volts, "Fills tanks 2 and 3"),
            Signal("level_1_setpoint", "V", 0, _FULL, rest[1], "For a controller to read"),
            Signal("level_2_setpoint", "V", 0, _FULL, rest[2], "For a controller to read"),
            Signal("inflow_1", "cm3/s", -10, 10, 0, "Poured into tank 1: a load"),
            Signal("inflow_2", "cm3/s", -10, 10, 0, "Poured into tank 2: a load"),
        )
        super().__init__()

    def advance(self, seconds: float) -> None:
        now, names = self.values, [signal.name for signal in self.measurements]
        inflows = self._feeds @ [now["pump_1"], now["pump_2"]]
        inflows[:2] += now["inflow_1"], now["inflow_2"]

        def rates(levels: Floats) -> Floats:
            outflows = self._outlets * np.sqrt(np.maximum(levels, 0))
            return np.asarray(_VOLTS_PER_CM * (inflows + _DRAINS @ outflows) / _AREAS)

        levels = np.array([now[name] for name in names])
        steps = max(math.ceil(seconds / _LONGEST_STEP), 1)
        for _ in range(steps):
            levels = runge_kutta_step(rates, levels, seconds / steps).clip(0, _FULL)
        now.update(zip(names, levels.tolist(), strict=True))


class NonMinimumPhaseTank(QuadrupleTank):
    """Most of each pump's flow goes to the other side, so there is a zero at +0.0128/s."""

    name = "quadruple-tank-nmp"
    local_loops = (
        LocalLoop("pump_1_block", "level_2", "level_2_setpoint", "pump_1", 0.5, 0.5 / 150),
        LocalLoop("pump_2_block", "level_1", "level_1_setpoint", "pump_2", 0.5, 0.5 / 110),
    )
    _setting = _Setting((0.43, 0.34), (3.14, 3.29), (63, 91, 39, 56), 3.15)
