"""One OPC UA session. What it learns about the server holds for this session alone."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

from asyncua import Client, ua

from gateway.links.link import NEVER, Connection, LinkError, Reply
from gateway.links.opcua.address import NodePoint
from gateway.processes import wait_at_most

_SESSION_TIMEOUT_MS = 20_000  # the default of an hour lets abandoned sessions fill a small PLC
_LEAST_CONNECT_TIME = 5.0  # a PLC takes far longer over a new session than over a read
_WATCH_INTERVAL = 1.0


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
    def __init__(self, device: str, url: str, timeout: float) -> None:
        super().__init__(device)
        self._timeout = timeout
        self._connect_time = max(timeout, _LEAST_CONNECT_TIME)
        self._client = Client(url, timeout=NEVER, watchdog_intervall=NEVER)
        self._client.name = self._client.description = "Loopwright"
        self._client.application_uri = "urn:loopwright:gateway"
        self._client.session_timeout = _SESSION_TIMEOUT_MS
        self._namespaces: list[str] = []
        self._most_reads, self._most_writes = 1, 1
        self.written_as: dict[ua.NodeId, NodePoint] = {}
        """Finds two spellings of one node, which no check of the file can."""

    async def open(self) -> None:
        await self.exchange(self._client.connect, self._connect_time)
        state, namespaces, reads, writes = map(value_of, await self.read(_SERVER_FACTS))
        self._check_running(state)
        self._namespaces = namespaces or []
        self._most_reads, self._most_writes = reads or 2**31, writes or 2**31

    async def watch(self) -> None:
        """Keeps the session alive under a slow scan, and notices a download to the PLC."""
        while not self.problem:
            await wait_at_most(self.failed, _WATCH_INTERVAL)
            state, namespaces = map(value_of, await self.read(_SERVER_FACTS[:2]))
            self._check_running(state)
            if (namespaces or []) != self._namespaces:
                raise self.fail("the server's namespaces changed")

    async def close(self) -> None:
        self.fail("stopped")
        protocol = self._client.uaclient.protocol
        transport = protocol.transport if protocol else None
        goodbye = asyncio.create_task(self._client.disconnect())
        try:
            await asyncio.wait([goodbye], timeout=min(self._timeout, _WATCH_INTERVAL))
        finally:
            # With a silent peer, asyncua would wait on and leave the socket open.
            if transport:
                transport.abort()
            await asyncio.wait([goodbye], timeout=_WATCH_INTERVAL)
            goodbye.cancel()

    def resolve(self, point: NodePoint) -> ua.NodeId:
        index = point.namespace
        if isinstance(index, str):
            if index not in self._namespaces:
                raise LinkError(f"the server has no namespace {index}")
            index = self._namespaces.index(index)
        return ua.NodeId(point.identifier, index)  # type: ignore[arg-type]

    async def read(self, items: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        def send(part: list[ua.ReadValueId]) -> Awaitable[list[ua.DataValue]]:
            return self._client.uaclient.read(
                ua.ReadParameters(
                    TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=part
                )
            )

        return await self._in_parts(send, items, self._most_reads, math.inf)

    async def write(self, items: Sequence[ua.WriteValue], deadline: float) -> list[ua.StatusCode]:
        def send(part: list[ua.WriteValue]) -> Awaitable[list[ua.StatusCode]]:
            return self._client.uaclient.write(ua.WriteParameters(NodesToWrite=part))

        return await self._in_parts(send, items, self._most_writes, deadline)

    async def _in_parts(
        self,
        send: Callable[[list[Any]], Awaitable[list[Reply]]],
        items: Sequence[Any],
        most: int,
        deadline: float,
    ) -> list[Reply]:
        results: list[Reply] = []
        for first in range(0, len(items), most):
            part = list(items[first : first + most])
            answers = await self.exchange(partial(send, part), self._timeout, deadline) or []
            if len(answers) != len(part):
                raise self.fail(f"asked about {len(part)} nodes and got {len(answers)} answers")
            results += answers
        return results

    def _check_running(self, state: object) -> None:
        if state not in (None, ua.ServerState.Running):
            raise self.fail(f"the server is not Running, but in state {state!r}")
