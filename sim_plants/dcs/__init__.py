"""A virtual DCS: plants that run in real time behind an OPC UA and a Modbus TCP server."""

from sim_plants.dcs.modbus import serve_modbus
from sim_plants.dcs.opcua import serve_opcua
from sim_plants.dcs.site import Site, Tag

__all__ = ["Site", "Tag", "serve_modbus", "serve_opcua"]
