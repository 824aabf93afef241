import math
from contextlib import asynccontextmanager

import numpy as np

from gateway.config.device_tables import ModbusDevice, OpcUaDevice
from gateway.links.modbus.address import ModbusPoint, Table
from gateway.links.numbers import DataType
from gateway.links.opcua.address import NodePoint
from gateway.scan.devices import link_to
from gateway.system.processes import running
from tests.support.devices import NAMESPACE, PATIENT


def modbus_link(device, *, name="plc", lines=None, **keys):
    """Links that are given the same `lines` share connections, as those of one gateway do."""
    url = keys.get("url") or getattr(device, "url", "") or f"modbus-tcp://127.0.0.1:{device.port}"
    return link_to(name, ModbusDevice(**{"url": url, "timeout": PATIENT, **keys}), lines)


def opcua_link(device, **keys):
    table = {"url": f"opc.tcp://127.0.0.1:{device.port}", "security": "none", "timeout": PATIENT}
    return link_to("dcs", OpcUaDevice(**table | keys))


def floats(*offsets):
    return [ModbusPoint(Table.HOLDING, offset, DataType.FLOAT32) for offset in offsets]


def nodes(*names):
    return [NodePoint(NAMESPACE, name) for name in names]


@asynccontextmanager
async def connected(link, points):
    """Gives functions that read and write all of `points`."""
    reader = link.reader(points)
    writer = link.writer(points, np.full(len(points), -1e30), np.full(len(points), 1e30))

    def write(*values, deadline=math.inf):
        return writer.write(np.array(values, dtype=float), deadline)

    async with running(link.keep_connected()):
        await link.tried.wait()
        yield reader.read, write
