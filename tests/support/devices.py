"""Real servers on loopback that record what is written to them, and can misbehave."""

import asyncio
import socket
import struct

from asyncua import Server, ua
from asyncua.server.address_space import AttributeService
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

PATIENT = 60
"""A timeout that only a hang reaches."""
NAMESPACE = "urn:plant"


async def until(condition):
    """Wait for a condition, however long the machine takes. The test's timeout ends a hang."""
    while not (result := condition()):  # noqa: ASYNC110
        await asyncio.sleep(0.005)
    return result


def closed_port():
    """A socket that holds a port and refuses connections to it."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    return holder


class Plc:
    """A pymodbus server with 400 cells in each table."""

    def __init__(self):
        self.requests = []
        """(function, address, count, values)"""
        self.refuse = lambda function, cells: None
        self.after_write = lambda: None
        self.words = {3: [0] * 400, 4: [0] * 400}

    async def __aenter__(self):
        bits = [SimData(0, values=[False] * 400, datatype=DataType.BITS)]
        registers = [SimData(0, count=400, datatype=DataType.REGISTERS)]
        device = SimDevice(1, (bits, bits, registers, registers), action=self._access)
        self.server = ModbusTcpServer(device, address=("127.0.0.1", 0))
        await self.server.serve_forever(background=True)
        self.port = self.server.transport.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        await self.server.shutdown()

    async def _access(self, function, _first, address, count, registers, values):
        self.requests.append((function, address, count, values))
        if refusal := self.refuse(function, range(address, address + count)):
            return refusal
        if function in self.words:
            registers[:400] = self.words[function]
        elif function == 16:
            self.words[3][address : address + count] = values
            self.after_write()
        return None

    def put(self, offset, value, table=3):
        self.words[table][offset : offset + 2] = struct.unpack(">HH", struct.pack(">f", value))

    def get(self, offset):
        return as_float(self.words[3][offset : offset + 2])

    def floats_written(self, offset):
        return [
            as_float(values[offset - address :][:2])
            for function, address, count, values in self.requests
            if function == 16 and address <= offset < address + count
        ]


def as_float(words):
    return struct.unpack(">f", struct.pack(">HH", *words))[0]


class Dcs(AttributeService):
    """An asyncua server with a PLC's habits: it takes a value alone, in the node's own type."""

    def __init__(self):
        self.server = Server()
        self.count = 0
        self.reset()

    def reset(self):
        self.reads, self.writes = [], []
        self.most_nodes = None

    async def __aenter__(self):
        await self.server.init()
        self.server.set_endpoint("opc.tcp://127.0.0.1:0")
        await self.secure()
        self.space = await self.server.register_namespace(NAMESPACE)
        super().__init__(self.server.iserver.aspace)
        self.server.iserver.attribute_service = self
        await self.server.start()
        self.port = self.server.bserver.port
        return self

    async def __aexit__(self, *_):
        await self.server.stop()

    async def secure(self):
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])

    async def add(self, value, kind="Float", *, name=None, space=None, writable=True):
        """Returns the new node's name."""
        self.count += 1
        name = name or f"n{self.count}"
        node = await self.server.nodes.objects.add_variable(
            ua.NodeId(name, space or self.space), name, ua.Variant(value, ua.VariantType[kind])
        )
        await node.set_writable(writable)
        return name

    def put(self, name, value, status="Good"):
        """Unlike the server's own setter, this keeps the number beside a bad status."""
        stored = self._aspace[ua.NodeId(name, self.space)].attributes[ua.AttributeIds.Value]
        variant = ua.Variant(value, stored.value.Value.VariantType)
        stored.value = ua.DataValue(variant, ua.StatusCode(getattr(ua.StatusCodes, status)))

    def written(self, name):
        items = (item for request in self.writes for item in request)
        return [item.Value.Value.Value for item in items if item.NodeId.Identifier == name]

    def read(self, params):
        if any(item.NodeId.NamespaceIndex for item in params.NodesToRead):
            self._check_size(params.NodesToRead)
            self.reads.append(params.NodesToRead)
        return super().read(params)

    async def write(self, params, user):
        if user.role.name == "Admin":
            return await super().write(params, user)
        self._check_size(params.NodesToWrite)
        self.writes.append(params.NodesToWrite)
        if any(i.Value.SourceTimestamp or i.Value.ServerTimestamp for i in params.NodesToWrite):
            return [ua.StatusCode(ua.StatusCodes.BadWriteNotSupported)] * len(params.NodesToWrite)
        return await super().write(params, user)

    def _check_size(self, items):
        if self.most_nodes and len(items) > self.most_nodes:
            raise ua.uaerrors.BadTooManyOperations


class Cable:
    """A TCP relay that can be cut, fall silent, or garble replies."""

    def __init__(self, port):
        self._target = port
        self._ends = set()
        self.silent = self.unplugged = False
        self.garble = lambda reply: reply
        self.requests = b""
        """The last 100 kB that went to the device."""
        self.swallowed = self.resets = self.connections = self.open = 0

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.unplug()
        await until(lambda: not self.open)

    def unplug(self):
        self.unplugged = True
        for end in self._ends:
            end.close()

    async def _relay(self, client_in, client_out):
        self.connections += 1
        self.open += 1
        device_in, device_out = await asyncio.open_connection("127.0.0.1", self._target)
        self._ends |= {client_out, device_out}
        if self.unplugged:
            self.unplug()
        await asyncio.gather(
            self._pump(client_in, device_out, self._note),
            self._pump(device_in, client_out, lambda reply: self.garble(reply)),
        )
        self._ends -= {client_out, device_out}
        self.open -= 1

    def _note(self, request):
        self.requests = self.requests[-100_000:] + request
        return request

    async def _pump(self, source, sink, change):
        try:
            while data := await source.read(65536):
                if self.silent:
                    self.swallowed += 1
                else:
                    sink.write(change(data))
        except OSError:
            self.resets += 1
        sink.close()
