"""One OPC UA session. What it learns about the server holds for this session alone."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from time import monotonic
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer

from gateway.links.connection import (
    CLOSED,
    Connection,
    LinkError,
    LinkStats,
    Reply,
    TooOldError,
    reset,
)
from gateway.links.link import Outcome
from gateway.links.opcua.address import NodePoint
from gateway.links.opcua.binary import ReadBatch, WriteBatch, encode_node
from gateway.links.opcua.client import GatewayClient, SavedSession
from gateway.links.opcua.login import explain, is_wrong_password, log_in
from gateway.links.opcua.settings import Security
from gateway.links.url import Url
from gateway.system.processes import wait_at_most

_LEAST_CONNECT_TIME = 5.0  # a PLC takes far longer over a new session than over a read
_WATCH_INTERVAL = 1.0
_REST_AFTER_WRONG_PASSWORD = 30.0  # quick tries would lock the account
_MOST_NODES = 2500
"""In one request, so that none holds up the other devices' scans for long."""
_NODES_AT_A_GO = 500
_TOO_MUCH = (
    ua.uaerrors.BadTooManyOperations,
    ua.uaerrors.BadRequestTooLarge,
    ua.uaerrors.BadResponseTooLarge,
)
_SESSION_OVER = (
    ua.uaerrors.BadSessionIdInvalid,
    ua.uaerrors.BadSessionClosed,
    ua.uaerrors.BadSessionNotActivated,
    ua.uaerrors.BadSecureChannelClosed,
    ua.uaerrors.BadSecureChannelIdInvalid,
    ua.uaerrors.BadSecureChannelTokenUnknown,
    ua.uaerrors.BadConnectionClosed,
)
"""As after a pause of this process for longer than the session's timeout."""


def ask_for(node: ua.NodeId, attribute: int = ua.AttributeIds.Value) -> ua.ReadValueId:
    return ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(attribute))


def value_of(data: ua.DataValue) -> Any:
    """The value if its status is good, else None."""
    good = data.StatusCode is None or data.StatusCode.is_good()
    return data.Value.Value if good and data.Value is not None else None


_SERVER_FACTS = [
    ask_for(ua.NodeId(ua.Int32(number)))
    for number in (
        ua.ObjectIds.Server_ServerStatus_State,
        ua.ObjectIds.Server_NamespaceArray,
        ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
        ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    )
]


class OpcUaConnection(Connection):
    def __init__(
        self,
        device: str,
        stats: LinkStats,
        url: Url,
        timeout: float,
        security: Security,
        saved_session: SavedSession | None = None,
    ) -> None:
        super().__init__(device, stats)
        self.client = GatewayClient(url, timeout, saved_session)
        self.namespaces: list[str] = []
        self._url, self._timeout, self._security = url, timeout, security
        self._most = {ReadBatch: 1, WriteBatch: 1}

    async def open(self) -> None:
        connect = partial(log_in, self.client, self._url, self._timeout, self._security)
        await self.exchange(connect, max(self._timeout, _LEAST_CONNECT_TIME))
        self.client.when_closed(partial(self.fail, CLOSED, hung_up=True))
        state, namespaces, *limits = map(value_of, await self.read(_SERVER_FACTS))
        self._check_running(state)
        self.namespaces = _as_list(namespaces)
        for kind, limit in zip(self._most, limits, strict=True):
            stated = isinstance(limit, int) and limit > 0
            self._most[kind] = min(limit, _MOST_NODES) if stated else _MOST_NODES

    def explain(self, error: Exception) -> str:
        if is_wrong_password(error, self._security):
            self.least_rest = _REST_AFTER_WRONG_PASSWORD
        return explain(error)

    def is_hang_up(self, error: Exception) -> bool:
        return isinstance(error, _SESSION_OVER) or super().is_hang_up(error)

    async def watch(self) -> None:
        """Keeps the session alive under a slow scan, and notices a download to the PLC."""
        while not self.problem:
            await wait_at_most(self.failed, _WATCH_INTERVAL)
            state, namespaces = map(value_of, await self.read(_SERVER_FACTS[:2]))
            self._check_running(state)
            if _as_list(namespaces) != self.namespaces:
                raise self.fail("the server's namespaces changed")

    async def close(self) -> None:
        self.fail("stopped")
        protocol = self.client.uaclient.protocol
        transport = protocol.transport if protocol else None
        disconnecting = asyncio.create_task(self.client.disconnect())
        try:
            await asyncio.wait([disconnecting], timeout=min(self._timeout, _WATCH_INTERVAL))
        finally:
            # With a silent peer, asyncua would wait on and leave the socket open.
            if transport:
                reset(transport)
            await asyncio.wait([disconnecting], timeout=_WATCH_INTERVAL)
            disconnecting.cancel()

    async def resolve(
        self, points: Sequence[NodePoint], which: Iterable[int], problems: dict[int, str]
    ) -> dict[int, bytes]:
        """The encoded NodeIds of those among `which` that have one."""
        indexes = {uri: index for index, uri in enumerate(self.namespaces)}
        nodes = {}
        for done, number in enumerate(which, start=1):
            space = points[number].namespace
            if (index := indexes.get(space) if isinstance(space, str) else space) is None:
                problems[number] = f"the server has no namespace {space}"
            else:
                nodes[number] = encode_node(index, points[number].identifier)
            if done % _NODES_AT_A_GO == 0:
                await asyncio.sleep(0)
        return nodes

    async def transfer(self, batch: ReadBatch | WriteBatch, deadline: float = math.inf) -> Outcome:
        """Send it in as many requests as the server needs. Never raises."""
        outcome, first = Outcome(batch.size), 0
        while first < batch.size:
            part = range(first, min(first + self._most[type(batch)], batch.size))
            try:
                if await self.call(partial(self._send, batch, part, outcome), deadline):
                    first = part.stop
                else:  # a limit that the server did not state
                    self._most[type(batch)] = len(part) // 2
            except LinkError as error:
                outcome.fail(range(first, batch.size), error)
                outcome.values[first:] = math.nan
                break
        return outcome

    async def read(self, items: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        """Any attributes, through asyncua's own codec."""
        results: list[ua.DataValue] = []
        most = min(self._most[ReadBatch], _NODES_AT_A_GO)
        for first in range(0, len(items), most):
            part = list(items[first : first + most])
            request = ua.ReadParameters(
                TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=part
            )
            answers = await self.call(partial(self.client.uaclient.read, request)) or []
            if len(answers) != len(part):
                raise self.fail(f"asked about {len(part)} nodes and got {len(answers)} answers")
            results += answers
        return results

    async def call(self, send: Callable[[], Awaitable[Reply]], deadline: float = math.inf) -> Reply:
        self.check_up()
        if (started := monotonic()) > deadline:
            raise TooOldError
        self.stats.requests += 1
        try:
            # A server may answer one request at a time. If it is silent, the first one says so.
            reply = await self.exchange(send, self._timeout * (1 + len(self._waiting)))
        except LinkError:
            self.stats.errors += 1
            raise
        self.stats.request_time.observe(monotonic() - started)
        return reply

    async def _send(self, batch: ReadBatch | WriteBatch, part: range, outcome: Outcome) -> bool:
        # Past the client's own queue, in which a write could wait beyond its deadline.
        if (protocol := self.client.uaclient.protocol) is None:
            raise ConnectionError
        try:
            reply: Buffer = await protocol.send_request(batch.request(part))
            batch.take(part, reply, outcome)
        except _TOO_MUCH:
            if len(part) == 1:
                raise
            return False
        return True

    def _check_running(self, state: object) -> None:
        if state not in (None, ua.ServerState.Running):
            raise self.fail(f"the server is not Running, but in state {state!r}")


def _as_list(value: object) -> list[str]:
    return list(map(str, value)) if isinstance(value, list) else []
