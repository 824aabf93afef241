"""From a device's table to its link."""

from typing import Any

from gateway.config.device_tables import Device, ModbusDevice
from gateway.links.link import Link


def link_to(name: str, device: Device) -> Link[Any, Any]:
    # Each library costs time and memory to import, so only those in use are.
    if isinstance(device, ModbusDevice):
        from gateway.links.modbus.link import ModbusLink

        return ModbusLink(name, device.url.endpoint, device.unit_id, device.timeout)
    from gateway.links.opcua.link import OpcUaLink

    return OpcUaLink(name, str(device.url), device.timeout)
