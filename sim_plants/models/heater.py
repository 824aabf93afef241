"""A heater of fractional order, after Tepljakov, Petlenkov and Belikov (2015).

The operating point and the ranges are assumptions.
"""

from controllers import parse_model
from sim_plants.models.linear import LinearPlant
from sim_plants.models.plant import LocalLoop, Signal
from sim_plants.models.state_space import realise

_MODEL = "66.16*exp(-1.93*s)/(12.72*s^0.5+1)"
_POWER = Signal("power", "", 0, 1, 0.3, "Share of full power")
_TEMPERATURE = Signal("temperature", "degC", 0, 120, 40, "Temperature of the heated body")


class Heater(LinearPlant):
    name = "heater"
    local_loops = (LocalLoop("block", "temperature", "temperature_setpoint", "power", 0.03, 0.008),)

    def __init__(self) -> None:
        super().__init__(self.name, realise(parse_model(_MODEL)), [_POWER], [_TEMPERATURE])
