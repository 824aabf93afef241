"""One file a plant."""

from sim_plants.models.plant import Plant
from sim_plants.models.superheater import Superheater
from sim_plants.models.turbine import Turbine

# A plant's place here fixes its Modbus addresses, so new ones go last.
PLANTS: dict[str, type[Plant]] = {plant.name: plant for plant in (Turbine, Superheater)}
