"""Simulated plants, and a virtual DCS that serves them over OPC UA and Modbus."""

from sim_plants.models import PLANTS
from sim_plants.models.column import Column
from sim_plants.models.heater import Heater
from sim_plants.models.motor import Motor
from sim_plants.models.plant import Plant, Signal
from sim_plants.models.quadruple_tank import NonMinimumPhaseTank, QuadrupleTank
from sim_plants.models.sludge import Sludge
from sim_plants.models.sopdt import Sopdt
from sim_plants.models.superheater import Superheater
from sim_plants.models.turbine import Turbine

__all__ = [
    "PLANTS",
    "Column",
    "Heater",
    "Motor",
    "NonMinimumPhaseTank",
    "Plant",
    "QuadrupleTank",
    "Signal",
    "Sludge",
    "Sopdt",
    "Superheater",
    "Turbine",
]
