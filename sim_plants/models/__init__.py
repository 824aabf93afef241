"""One file a plant."""

from sim_plants.models.column import Column
from sim_plants.models.heater import Heater
from sim_plants.models.motor import Motor
from sim_plants.models.plant import Plant
from sim_plants.models.quadruple_tank import NonMinimumPhaseTank, QuadrupleTank
from sim_plants.models.sludge import Sludge
from sim_plants.models.sopdt import Sopdt
from sim_plants.models.superheater import Superheater
from sim_plants.models.turbine import Turbine

# A plant's place in its list fixes its Modbus addresses, so new ones go last in the second.
FIRST_PLANTS: tuple[type[Plant], ...] = Turbine, Superheater, Heater, Sludge, Motor, Sopdt
FURTHER_PLANTS: tuple[type[Plant], ...] = Column, QuadrupleTank, NonMinimumPhaseTank
PLANTS = {plant.name: plant for plant in (*FIRST_PLANTS, *FURTHER_PLANTS)}


def is_bundled(plant: Plant) -> bool:
    """The name does not tell: a user's own plant may be called `column` too."""
    return isinstance(plant, PLANTS.get(plant.name, ()))
