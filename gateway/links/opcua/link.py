"""Reads and writes OPC UA nodes in batches."""

from collections.abc import Sequence
from weakref import WeakSet

import numpy as np
from asyncua import ua

from controllers.arrays import Floats
from gateway.links.connection import LinkError
from gateway.links.link import Link, Outcome, Reader, Writer
from gateway.links.numbers import Rounding
from gateway.links.opcua.address import NodePoint
from gateway.links.opcua.binary import TYPES, ReadBatch, WriteBatch, decode_node
from gateway.links.opcua.connection import OpcUaConnection, ask_for, value_of
from gateway.links.opcua.settings import Security
from gateway.links.url import Url

_DECLARED_TYPES = {ua.NodeId(ua.Int32(code)): code for code in TYPES}


class OpcUaLink(Link[NodePoint, OpcUaConnection]):
    def __init__(self, name: str, url: Url, timeout: float, security: Security) -> None:
        super().__init__(name)
        self.writers: WeakSet[_Writer] = WeakSet()
        self._url, self._timeout, self._security = url, timeout, security
        self._last: OpcUaConnection | None = None

    def reader(self, points: Sequence[NodePoint]) -> Reader:
        return _Reader(self, points)

    def writer(self, points: Sequence[NodePoint], low: Floats, high: Floats) -> Writer:
        writer = _Writer(self, points, low, high)
        self.writers = WeakSet([*self.writers, writer])
        return writer

    def _new_connection(self) -> OpcUaConnection:
        saved_session = self._last.client.saved_session if self._last else None
        self._last = OpcUaConnection(
            self.name, self._stats, self._url, self._timeout, self._security, saved_session
        )
        return self._last


class _Reader:
    def __init__(self, link: OpcUaLink, points: Sequence[NodePoint]) -> None:
        self._link, self._points = link, points
        self._session: OpcUaConnection | None = None

    async def read(self) -> Outcome:
        outcome = Outcome(len(self._points))
        try:
            if (session := await self._link.connected()) is not self._session:
                await self._resolve(session)
        except LinkError as error:
            outcome.fail(range(len(self._points)), error)
            return outcome
        outcome.problems |= self._unresolved
        outcome.take(self._resolved, await session.transfer(self._batch))
        return outcome

    async def _resolve(self, session: OpcUaConnection) -> None:
        self._unresolved: dict[int, str] = {}
        nodes = await session.resolve(self._points, range(len(self._points)), self._unresolved)
        self._resolved = np.fromiter(nodes, np.intp)
        self._session, self._batch = session, ReadBatch(list(nodes.values()))


class _Writer:
    def __init__(
        self, link: OpcUaLink, points: Sequence[NodePoint], low: Floats, high: Floats
    ) -> None:
        self._link, self._points, self._low, self._high = link, points, low, high
        self._start(None)

    def _start(self, session: OpcUaConnection | None) -> None:
        self.session = session
        self.spellings: dict[bytes, NodePoint] = {}
        self._nodes: dict[int, bytes] = {}
        self._types = np.zeros(len(self._points), dtype=np.uint8)
        """As keys of TYPES; 0 until known."""
        self._mistyped: set[int] = set()
        self._rounding, self._rounding_for = Rounding([], self._low, self._high), b""
        self._batch, self._batch_for = WriteBatch([], []), b""

    async def write(self, values: Floats, deadline: float) -> Outcome:
        outcome, wanted = Outcome(len(values)), ~np.isnan(values)
        try:
            if (session := await self._link.connected()) is not self.session:
                self._start(session)
            if unknown := np.flatnonzero(wanted & (self._types == 0)).tolist():
                await self._learn_types(session, unknown, outcome)
        except LinkError as error:
            outcome.fail(np.flatnonzero(wanted).tolist(), error)
            return outcome
        if (types := self._types.tobytes()) != self._rounding_for:
            kinds = list(map(TYPES.get, types))
            self._rounding, self._rounding_for = Rounding(kinds, self._low, self._high), types
        rounded = self._rounding.apply(values, outcome.problems)
        sent = np.flatnonzero(~np.isnan(rounded))
        if (key := types + sent.tobytes()) != self._batch_for:
            nodes = [self._nodes[point] for point in sent.tolist()]
            self._batch, self._batch_for = WriteBatch(nodes, self._types[sent].tolist()), key
        self._batch.fill(rounded[sent])
        outcome.take(sent, await session.transfer(self._batch, deadline))
        if mistyped := [at for at, why in outcome.problems.items() if why == "BadTypeMismatch"]:
            self._types[mistyped] = 0
            self._mistyped.update(mistyped)
        return outcome

    async def _learn_types(
        self, session: OpcUaConnection, points: list[int], outcome: Outcome
    ) -> None:
        """From the values, which show the encoding of derived types too; else as declared."""
        nodes = self._claim(await session.resolve(self._points, points, outcome.problems), outcome)
        self._nodes |= nodes
        numbers, batch = np.fromiter(nodes, np.intp), ReadBatch(list(nodes.values()))
        present = Outcome(len(self._points))
        present.take(numbers, await session.transfer(batch))
        self._types[numbers] = batch.types
        doubtful = [
            point
            for point in sorted(nodes.keys() & (self._mistyped | present.problems.keys()))
            if not present.problems.get(point, "").startswith(("the node holds", "BadNodeId"))
        ]
        questions = [ask_for(decode_node(nodes[at]), ua.AttributeIds.DataType) for at in doubtful]
        for point, answer in zip(doubtful, await session.read(questions), strict=True):
            if isinstance(declared := value_of(answer), ua.NodeId) and declared in _DECLARED_TYPES:
                self._types[point] = _DECLARED_TYPES[declared]
        outcome.problems |= {at: why for at, why in present.problems.items() if not self._types[at]}

    def _claim(self, nodes: dict[int, bytes], outcome: Outcome) -> dict[int, bytes]:
        """Finds two spellings of one node, which no check of the file can."""
        taken: dict[bytes, NodePoint] = {}
        for writer in self._link.writers:
            if writer.session is self.session:
                taken |= writer.spellings
        ours = {}
        for number, node in nodes.items():
            first = taken.setdefault(node, point := self._points[number])
            if first is point or first == point:
                self.spellings[node], ours[number] = point, node
            else:
                outcome.problems[number] = "another loop writes to this node under another address"
        return ours
