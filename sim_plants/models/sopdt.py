"""Second order with dead time, after Fiodorov and Izvoreanu. The units are assumptions."""

from controllers import parse_model
from sim_plants.models.linear import LinearPlant
from sim_plants.models.plant import LocalLoop, Signal
from sim_plants.models.state_space import realise

_MODEL = "0.5*exp(-s)/(10*s^2+7*s+1)"
_VALVE = Signal("valve", "%", 0, 100, 50, "Opening it raises the level")
_LEVEL = Signal("level", "%", 0, 100, 50, "The process value")


class Sopdt(LinearPlant):
    name = "sopdt"
    local_loops = (LocalLoop("block", "level", "level_setpoint", "valve", 1.5, 0.3),)

    def __init__(self) -> None:
        super().__init__(self.name, realise(parse_model(_MODEL)), [_VALVE], [_LEVEL])
