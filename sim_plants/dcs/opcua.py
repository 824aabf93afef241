"""Serves a site over OPC UA, without security."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from sim_plants.dcs.faults import HeldError, LinkFault, TagFault, UnreachableError
from sim_plants.dcs.opcua_nodes import add_nodes, present_value, remove_nodes, variant_type
from sim_plants.dcs.site import Site
from sim_plants.dcs.tags import NAMESPACE, Tag
from sim_plants.dcs.wire import INNER_HOST, Wire

_PUBLISH_INTERVAL = 0.1
_SERVER_ITSELF = User(role=UserRole.Admin)
_SPACES = 2, 3  # a download moves the tags from one to the other
_NODE_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)


class _PlantAttributes(AttributeService):
    """The one hook of asyncua through which a server can refuse a single item of a write."""

    def __init__(self, space: AddressSpace, site: Site) -> None:
        super().__init__(space)
        self._site = site
        self.tags: dict[ua.NodeId, Tag] = {}

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._admit(params.NodesToRead)
        return [
            present_value(tag)
            if (tag := self.tags.get(item.NodeId))
            and (item.AttributeId == ua.AttributeIds.Value or tag.fault is TagFault.MISSING)
            else stored
            for item, stored in zip(params.NodesToRead, super().read(params), strict=True)
        ]

    async def write(
        self, params: ua.WriteParameters, user: User = _SERVER_ITSELF
    ) -> list[ua.StatusCode]:
        self._admit(params.NodesToWrite)
        results, changes = [], []
        for item in params.NodesToWrite:
            if tag := self.tags.get(item.NodeId):
                code, value = self._judge(tag, item)
                results.append(ua.StatusCode(ua.UInt32(code)))
                if value is not None:
                    changes.append((tag, value))
            elif item.NodeId not in self._aspace:
                results.append(ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNodeIdUnknown)))
            else:
                results += await super().write(ua.WriteParameters([item]), user)
        if changes:
            self._site.write(changes)
        return results

    def _admit(self, items: Sequence[ua.ReadValueId | ua.WriteValue]) -> None:
        if 0 < self._site.quirks.max_nodes < len(items):
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        if any(item.NodeId in self.tags for item in items):
            self._site.before_access()

    def _judge(self, tag: Tag, item: ua.WriteValue) -> tuple[int, float | None]:
        """The status, and the value if it can be taken."""
        sent, strict = item.Value, self._site.quirks.strict_writes
        if tag.fault is TagFault.MISSING:
            return ua.StatusCodes.BadNodeIdUnknown, None
        if not tag.writable or item.AttributeId != ua.AttributeIds.Value:
            return ua.StatusCodes.BadNotWritable, None
        stamped = sent.SourceTimestamp is not None or sent.ServerTimestamp is not None
        if (strict and stamped) or not (sent.StatusCode is None or sent.StatusCode.is_good()):
            return ua.StatusCodes.BadWriteNotSupported, None
        if sent.Value is None or not isinstance(sent.Value.Value, int | float):
            return ua.StatusCodes.BadTypeMismatch, None
        if strict and sent.Value.VariantType != variant_type(tag):
            return ua.StatusCodes.BadTypeMismatch, None
        value = tag.from_float32(float(sent.Value.Value))
        try:
            tag.unit.check(tag.signal.name, value)
        except HeldError:
            return ua.StatusCodes.BadInvalidState, None
        except UnreachableError:
            return ua.StatusCodes.BadDeviceFailure, None
        except ValueError:
            return ua.StatusCodes.BadOutOfRange, None
        return ua.StatusCodes.Good, value


class _Core(InternalServer):
    """An abandoned session that has a subscription counts until it times out."""

    max_sessions = 0

    def create_session(self, *arguments: Any, **options: Any) -> InternalSession:
        if 0 < self.max_sessions <= len(self._external_sessions):
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        return super().create_session(*arguments, **options)


class _Space:
    """Keeps the address space up to date."""

    def __init__(self, server: Server, site: Site) -> None:
        self._server, self._site = server, site
        self._attributes = _PlantAttributes(server.iserver.aspace, site)
        self._stored: dict[Tag, tuple[float, TagFault]] = {}
        self._downloads, self._index = 0, 0
        self._news = asyncio.Event()
        self._fault = LinkFault.NONE
        server.iserver.attribute_service = self._attributes

    def notice(self) -> None:
        fault, self._fault = self._fault, self._site.link_fault("opcua")
        self._downloads += fault is not self._fault is LinkFault.DOWNLOAD
        self._news.set()

    async def build(self) -> None:
        server, index = self._server, _SPACES[self._downloads % len(_SPACES)]
        if index == self._index:
            return
        await remove_nodes(server, _SPACES)
        uris = (await server.get_namespace_array())[: _SPACES[0]]
        uris += [NAMESPACE if each == index else f"{NAMESPACE}:spare" for each in _SPACES]
        await server.nodes.namespace_array.write_value(uris)
        self._attributes.tags = await add_nodes(server, self._site, index)
        self._index, self._stored = index, {}

    async def publish(self) -> None:
        """Subscribers see only what is stored in the address space."""
        while True:
            self._news.clear()
            await self.build()
            self._site.catch_up()
            # The simulator's own tags come last, so that step_done vouches for all before it.
            for node, tag in self._attributes.tags.items():
                if self._stored.get(tag) != (state := (tag.value, tag.fault)):
                    self._stored[tag] = state
                    await self._server.write_attribute_value(node, present_value(tag))
            with suppress(TimeoutError):
                async with asyncio.timeout(_PUBLISH_INTERVAL):
                    await self._news.wait()


@asynccontextmanager
async def serve_opcua(site: Site, host: str, port: int) -> AsyncIterator[int]:
    """Serve while the context lasts, and give the port. Raises OSError if it cannot listen."""
    core, wire = _Core(), Wire(site, "opcua")
    server = Server(core)
    await server.init()
    server.set_server_name("Loopwright simulator")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    server.set_match_discovery_client_ip(False)
    server.socket_address = INNER_HOST, 0
    core.max_sessions = site.quirks.max_sessions
    for limit in _NODE_LIMITS if site.quirks.max_nodes else ():
        await server.get_node(limit).write_value(site.quirks.max_nodes, ua.VariantType.UInt32)
    space = _Space(server, site)
    await space.build()
    async with wire.listening(host, port) as bound:
        server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{bound}")
        async with server:
            assert server.bserver is not None
            wire.server_port = server.bserver.port
            site.listeners.append(space.notice)
            publisher = asyncio.create_task(space.publish())
            try:
                yield bound
            finally:
                site.listeners.remove(space.notice)
                publisher.cancel()
                with suppress(asyncio.CancelledError):
                    await publisher
