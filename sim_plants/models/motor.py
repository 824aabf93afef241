"""A DC motor that turns a tachogenerator through an elastic shaft, after Zemtsov (2014).

The operating point is an assumption.
"""

from controllers import parse_model
from sim_plants.models.linear import LinearPlant
from sim_plants.models.plant import LocalLoop, Signal
from sim_plants.models.state_space import realise

_MODEL = "1.415/(0.006466*s^3+0.09387*s^2+0.1956*s+1)"
_VOLTAGE = Signal("voltage", "V", 0, 10, 3, "Drives the motor")
_SPEED = Signal("speed", "V", 0, 15, 4.245, "Voltage of the tachogenerator")


class Motor(LinearPlant):
    name = "motor"
    local_loops = (LocalLoop("block", "speed", "speed_setpoint", "voltage", 0.02, 0.4),)
    longest_step = 0.01

    def __init__(self) -> None:
        super().__init__(self.name, realise(parse_model(_MODEL)), [_VOLTAGE], [_SPEED])
