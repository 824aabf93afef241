"""One file a plant."""

from collections.abc import Callable

from sim_plants.models.heater import Heater
from sim_plants.models.motor import Motor
from sim_plants.models.plant import Plant
from sim_plants.models.sludge import Sludge
from sim_plants.models.sopdt import Sopdt
from sim_plants.models.superheater import Superheater
from sim_plants.models.turbine import Turbine

# A plant's place here fixes its Modbus addresses, so new ones go last.
PLANTS: dict[str, Callable[[], Plant]] = {
    plant.name: plant for plant in (Turbine, Superheater, Heater, Sludge, Motor, Sopdt)
}
