"""Serves a site over OPC UA, without security."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService

from sim_plants.dcs.site import NAMESPACE, Site, Tag

_PUBLISH_INTERVAL = 0.1
_SERVER_ITSELF = User(role=UserRole.Admin)


class _PlantAttributes(AttributeService):
    """The one hook of asyncua through which a server can refuse a single item of a write."""

    def __init__(self, space: AddressSpace, site: Site, tags: dict[ua.NodeId, Tag]) -> None:
        super().__init__(space)
        self._site, self._tags = site, tags

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._site.catch_up()
        return [
            _present_value(self._tags[item.NodeId])
            if item.NodeId in self._tags and item.AttributeId == ua.AttributeIds.Value
            else stored
            for item, stored in zip(params.NodesToRead, super().read(params), strict=True)
        ]

    async def write(
        self, params: ua.WriteParameters, user: User = _SERVER_ITSELF
    ) -> list[ua.StatusCode]:
        self._site.catch_up()
        results = []
        for item in params.NodesToWrite:
            if tag := self._tags.get(item.NodeId):
                results.append(ua.StatusCode(ua.UInt32(_set(tag, item))))
            else:
                results += await super().write(ua.WriteParameters([item]), user)
        return results


def _set(tag: Tag, item: ua.WriteValue) -> int:
    variant, status = item.Value.Value, item.Value.StatusCode
    if not tag.writable or item.AttributeId != ua.AttributeIds.Value:
        return ua.StatusCodes.BadNotWritable
    if variant is None or variant.VariantType != ua.VariantType.Float or variant.is_array:
        return ua.StatusCodes.BadTypeMismatch
    if status is not None and not status.is_good():
        return ua.StatusCodes.BadWriteNotSupported
    try:
        tag.plant.write(tag.signal.name, variant.Value)
    except ValueError:
        return ua.StatusCodes.BadOutOfRange
    return ua.StatusCodes.Good


def _present_value(tag: Tag) -> ua.DataValue:
    now = ua.DateTime.now(UTC)
    return ua.DataValue(ua.Variant(tag.value, ua.VariantType.Float), SourceTimestamp=now)


async def _add_nodes(server: Server, site: Site) -> dict[ua.NodeId, Tag]:
    space = await server.register_namespace(NAMESPACE)

    def node_id(name: str) -> ua.NodeId:
        return ua.NodeId(ua.String(name), ua.Int16(space))

    tags = {}
    for plant in site.plants:
        folder = await server.nodes.objects.add_folder(
            node_id(plant.name), ua.QualifiedName(plant.name, space)
        )
        for tag in (tag for tag in site.tags if tag.plant is plant):
            name = ua.QualifiedName(tag.signal.name, space)
            node = await folder.add_variable(
                node_id(tag.name), name, tag.value, ua.VariantType.Float
            )
            text = ua.LocalizedText(f"{tag.signal.description} [{tag.signal.unit}]")
            await node.write_attribute(ua.AttributeIds.Description, ua.DataValue(ua.Variant(text)))
            await node.set_writable(tag.writable)
            tags[node.nodeid] = tag
    return tags


async def _publish(server: Server, site: Site, tags: dict[ua.NodeId, Tag]) -> None:
    """Subscribers see only what is stored in the address space."""
    while True:
        site.catch_up()
        for node, tag in tags.items():
            await server.write_attribute_value(node, _present_value(tag))
        await asyncio.sleep(_PUBLISH_INTERVAL)


@asynccontextmanager
async def serve_opcua(site: Site, host: str, port: int) -> AsyncIterator[int]:
    """Serve while the context lasts, and give the port. Raises OSError if it cannot listen."""
    server = Server()
    await server.init()
    server.set_server_name("Loopwright simulator")
    server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    tags = await _add_nodes(server, site)
    server.iserver.attribute_service = _PlantAttributes(server.iserver.aspace, site, tags)
    async with server:
        publisher = asyncio.create_task(_publish(server, site, tags))
        try:
            assert server.bserver is not None
            yield server.bserver.port
        finally:
            publisher.cancel()
            await asyncio.wait([publisher])
