"""Reads and writes OPC UA nodes in batches."""

from collections.abc import Sequence

import numpy as np
from asyncua import ua

from controllers.arrays import Floats
from gateway.links.link import Link, LinkError, Outcome, Reader, Writer
from gateway.links.numbers import DataType, does_not_fit, round_to
from gateway.links.opcua.address import NodePoint
from gateway.links.opcua.connection import OpcUaConnection, ask_for, value_of

_DATA_TYPES = {
    ua.VariantType.Boolean: DataType.BOOL,
    ua.VariantType.SByte: DataType.INT8,
    ua.VariantType.Byte: DataType.UINT8,
    ua.VariantType.Int16: DataType.INT16,
    ua.VariantType.UInt16: DataType.UINT16,
    ua.VariantType.Int32: DataType.INT32,
    ua.VariantType.UInt32: DataType.UINT32,
    ua.VariantType.Int64: DataType.INT64,
    ua.VariantType.UInt64: DataType.UINT64,
    ua.VariantType.Float: DataType.FLOAT32,
    ua.VariantType.Double: DataType.FLOAT64,
}
_DECLARED_TYPES = {ua.NodeId(ua.Int32(variant.value)): variant for variant in _DATA_TYPES}


class OpcUaLink(Link[NodePoint, OpcUaConnection]):
    def __init__(self, name: str, url: str, timeout: float) -> None:
        super().__init__(name, lambda: OpcUaConnection(name, url, timeout))

    def reader(self, points: Sequence[NodePoint]) -> Reader:
        return _Reader(self, points)

    def writer(self, points: Sequence[NodePoint], low: Floats, high: Floats) -> Writer:
        return _Writer(self, points, low, high)


class _Reader:
    def __init__(self, link: OpcUaLink, points: Sequence[NodePoint]) -> None:
        self._link, self._points = link, points
        self._session: OpcUaConnection | None = None
        self._requests: dict[int, ua.ReadValueId] = {}
        self._unresolved: dict[int, str] = {}

    async def read(self) -> Outcome:
        outcome = Outcome(len(self._points))
        try:
            if (session := self._link.connection()) is not self._session:
                self._resolve(session)
            results = await session.read(list(self._requests.values()))
        except LinkError as error:
            outcome.fail(range(len(self._points)), error)
            return outcome
        outcome.problems |= self._unresolved
        for point, data in zip(self._requests, results, strict=True):
            if isinstance(value := value_of(data), int | float):
                outcome.values[point] = value
            else:
                outcome.problems[point] = _why_no_number(data)
        return outcome

    def _resolve(self, session: OpcUaConnection) -> None:
        self._session, self._requests, self._unresolved = session, {}, {}
        for number, point in enumerate(self._points):
            try:
                self._requests[number] = ask_for(session.resolve(point))
            except LinkError as error:
                self._unresolved[number] = str(error)


class _Writer:
    def __init__(
        self, link: OpcUaLink, points: Sequence[NodePoint], low: Floats, high: Floats
    ) -> None:
        self._link, self._points, self._low, self._high = link, points, low, high
        self._session: OpcUaConnection | None = None
        self._nodes: dict[int, tuple[ua.NodeId, ua.VariantType]] = {}

    async def write(self, values: Floats, deadline: float) -> Outcome:
        outcome = Outcome(len(values))
        wanted = np.flatnonzero(~np.isnan(values)).tolist()
        try:
            if (session := self._link.connection()) is not self._session:
                self._session, self._nodes = session, {}
            await self._learn_types(session, [i for i in wanted if i not in self._nodes], outcome)
            sent = self._rounded(values, [i for i in wanted if i in self._nodes], outcome)
            statuses = await session.write([self._item(*each) for each in sent.items()], deadline)
        except LinkError as error:
            outcome.fail(wanted, error)
            return outcome
        for (point, value), status in zip(sent.items(), statuses, strict=True):
            if status.is_good():
                outcome.values[point] = value
            else:
                outcome.problems[point] = status.name
                del self._nodes[point]  # its type may have changed
        return outcome

    async def _learn_types(
        self, session: OpcUaConnection, points: list[int], outcome: Outcome
    ) -> None:
        nodes = {}
        for number in points:
            try:
                node = session.resolve(point := self._points[number])
                if session.written_as.setdefault(node, point) != point:
                    raise LinkError("another loop writes to this node under another address")
                nodes[number] = node
            except LinkError as error:
                outcome.fail([number], error)
        attributes = (ua.AttributeIds.DataType, ua.AttributeIds.Value)
        answers = await session.read([ask_for(n, a) for n in nodes.values() for a in attributes])
        for number, declared, data in zip(nodes, answers[::2], answers[1::2], strict=True):
            # A derived or abstract type shows its encoding only in the value.
            present = data.Value.VariantType if data.Value else ua.VariantType.Null
            variant = _DECLARED_TYPES.get(value_of(declared), present)
            if variant in _DATA_TYPES and not isinstance(value_of(data), list):
                self._nodes[number] = nodes[number], variant
            else:
                outcome.problems[number] = _why_no_number(data)

    def _rounded(self, values: Floats, points: list[int], outcome: Outcome) -> dict[int, float]:
        rounded = {}
        for variant in {self._nodes[point][1] for point in points}:
            kind, group = _DATA_TYPES[variant], [i for i in points if self._nodes[i][1] is variant]
            fitted = round_to(kind, values[group], self._low[group], self._high[group])
            for point, value, fits in zip(group, fitted.tolist(), ~np.isnan(fitted), strict=True):
                if fits:
                    rounded[point] = value
                else:
                    outcome.problems[point] = does_not_fit(values[point], kind)
        return rounded

    def _item(self, point: int, value: float) -> ua.WriteValue:
        node, variant = self._nodes[point]
        kind = _DATA_TYPES[variant]
        typed = value if kind.is_float else bool(value) if kind is DataType.BOOL else int(value)
        # The value alone: many PLCs refuse a write that carries a status or a timestamp.
        data = ua.DataValue(ua.Variant(typed, variant), StatusCode=None)
        return ua.WriteValue(NodeId=node, AttributeId=ua.UInt32(ua.AttributeIds.Value), Value=data)


def _why_no_number(data: ua.DataValue) -> str:
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return data.StatusCode.name
    if (value := value_of(data)) is None:
        return "the node has no value"
    return "the node holds an array" if isinstance(value, list) else "the node holds no number"
