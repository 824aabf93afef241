"""Simulated plants, and a virtual DCS that serves them over OPC UA and Modbus."""

from sim_plants.models import PLANTS
from sim_plants.models.plant import Plant, Signal
from sim_plants.models.superheater import Superheater
from sim_plants.models.turbine import Turbine

__all__ = ["PLANTS", "Plant", "Signal", "Superheater", "Turbine"]
