"""A virtual DCS. The servers are in `modbus` and `opcua`, and load their libraries."""

from sim_plants.dcs.block import BlockMode, Shedding
from sim_plants.dcs.faults import LinkFault, Quirks, TagFault
from sim_plants.dcs.site import Site
from sim_plants.dcs.tags import Tag
from sim_plants.dcs.unit import Unit

__all__ = ["BlockMode", "LinkFault", "Quirks", "Shedding", "Site", "Tag", "TagFault", "Unit"]
