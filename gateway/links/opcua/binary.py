"""The bodies of Read and Write, without a Python object for each node. No I/O.

asyncua keeps the session and the secure channel, and encodes the headers. The formats are those
of OPC 10000-6, section 5.2, and the tests hold every byte against asyncua's own codec.
"""

import struct
import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary
from numpy.typing import NDArray

from controllers.arrays import Floats
from gateway.links.link import Outcome
from gateway.links.numbers import DataType

TYPES = dict(enumerate(DataType, start=1))
"""By the number of the built-in type, from Boolean to Double."""

_DTYPES = {code: np.dtype(kind.value).newbyteorder("<") for code, kind in TYPES.items()}
_SIZES = {code: dtype.itemsize for code, dtype in _DTYPES.items()}
_HAS_VALUE, _HAS_STATUS = 1, 2
_TIMESTAMP_BYTES = [
    8 * (mask & 0x0C).bit_count() + 2 * (mask & 0x30).bit_count() for mask in range(256)
]
_NOT_GOOD = 0xC0000000
_VALUE_ATTRIBUTE = struct.pack("<Ii", ua.AttributeIds.Value, -1)
_DEFAULT_ENCODING = struct.pack("<Hi", 0, -1)


def encode_node(namespace: int, identifier: int | str | uuid.UUID | bytes) -> bytes:
    if isinstance(identifier, int):
        return struct.pack("<BHI", 2, namespace, identifier)
    if isinstance(identifier, uuid.UUID):
        return struct.pack("<BH", 4, namespace) + identifier.bytes_le
    kind, text = (3, identifier.encode()) if isinstance(identifier, str) else (5, identifier)
    return struct.pack("<BHi", kind, namespace, len(text)) + text


def decode_node(node: bytes) -> ua.NodeId:
    return ua_binary.nodeid_from_binary(Buffer(node))


class _Array(bytes):
    """Encoded items. An array is laid out as a ByteString is, but with a count for the length."""

    size = 0

    def __len__(self) -> int:
        return self.size


@dataclass
class _ReadRequest:
    TypeId: ua.NodeId = field(default_factory=lambda: ua.ReadRequest().TypeId)
    RequestHeader: ua.RequestHeader = field(default_factory=ua.RequestHeader)
    MaxAge: ua.Double = ua.Double(0)  # noqa: RUF009
    TimestampsToReturn: ua.TimestampsToReturn = ua.TimestampsToReturn.Neither
    Items: ua.ByteString = ua.ByteString(b"")  # noqa: RUF009


@dataclass
class _WriteRequest:
    TypeId: ua.NodeId = field(default_factory=lambda: ua.WriteRequest().TypeId)
    RequestHeader: ua.RequestHeader = field(default_factory=ua.RequestHeader)
    Items: ua.ByteString = ua.ByteString(b"")  # noqa: RUF009


class _Batch:
    def __init__(self, items: Sequence[bytes]) -> None:
        self.size = len(items)
        self._bytes = bytearray().join(items)
        self._starts = [0, *accumulate(map(len, items))]

    def _array(self, part: range) -> Any:
        array = _Array(memoryview(self._bytes)[self._starts[part.start] : self._starts[part.stop]])
        array.size = len(part)
        return array


class ReadBatch(_Batch):
    def __init__(self, nodes: Sequence[bytes]) -> None:
        super().__init__([node + _VALUE_ATTRIBUTE + _DEFAULT_ENCODING for node in nodes])
        self.types = np.zeros(self.size, dtype=np.uint8)
        """Of the last values, as keys of TYPES; 0 where it was no number."""
        self._layouts: dict[range, _Layout] = {}

    def request(self, part: range) -> object:
        return _ReadRequest(Items=self._array(part))

    def take(self, part: range, reply: Buffer, outcome: Outcome) -> None:
        body = _results(reply, len(part))
        layout = self._layouts.get(part)
        if layout is None or not layout.fits(body):
            layout = self._layouts[part] = _Layout(body, part)
        layout.decode(body, outcome)
        self.types[part.start : part.stop] = layout.types


class WriteBatch(_Batch):
    """Each value travels alone: many PLCs refuse one that carries a status or a timestamp."""

    def __init__(self, nodes: Sequence[bytes], types: Sequence[int]) -> None:
        tails = {
            code: _VALUE_ATTRIBUTE + bytes([_HAS_VALUE, code]) + bytes(size)
            for code, size in _SIZES.items()
        }
        super().__init__([node + tails[code] for node, code in zip(nodes, types, strict=True)])
        codes, ends = np.array(types), np.array(self._starts[1:])
        self._groups = [
            (_at_every_byte(self._bytes, _DTYPES[code]), items, ends[items] - _SIZES[code])
            for code in set(types)
            for items in [np.flatnonzero(codes == code)]
        ]
        self._values = np.zeros(self.size)

    def fill(self, values: Floats) -> None:
        """Each must fit its type."""
        self._values = values
        for view, items, places in self._groups:
            view[places] = values[items]

    def request(self, part: range) -> object:
        return _WriteRequest(Items=self._array(part))

    def take(self, part: range, reply: Buffer, outcome: Outcome) -> None:
        statuses = np.frombuffer(_results(reply, len(part)), "<u4", len(part))
        outcome.values[part.start : part.stop] = self._values[part.start : part.stop]
        _note_statuses(np.arange(part.start, part.stop), statuses, outcome)


class _Layout:
    """Where the values and statuses of a reply lie.

    Their places follow from the bytes that give each result's fields and type. A reply that has
    the same bytes there has the same layout, so only the first of its kind is walked.
    """

    def __init__(self, body: bytes, part: range) -> None:
        self._size, self._fixed = len(body), True
        self._no_numbers: dict[int, str] = {}
        self.types = np.zeros(len(part), dtype=np.uint8)
        marks, at = [], 0
        statuses: list[int] = []
        numbers: defaultdict[int, list[int]] = defaultdict(list)
        for item in part:
            marks.append(at)
            mask, code, at = body[at], 0, at + 1
            if mask & _HAS_VALUE:
                marks.append(at)
                code, at = body[at], at + 1
            if code in _SIZES:
                numbers[code] += item, at
                at += _SIZES[code]
            elif code:
                at = self._pass_over(body, at - 1, item)
            else:
                self._no_numbers[item] = "the node has no value"
            if mask & _HAS_STATUS:
                statuses += item, at
                at += 4
            at += _TIMESTAMP_BYTES[mask]
        if at > len(body):
            raise ValueError("the reply is cut short")
        self._marks = np.array(marks)
        self._shape = self._shape_of(body)
        self._statuses = _pairs(statuses)
        self._numbers = {code: _pairs(pairs) for code, pairs in numbers.items()}
        for code, (items, _) in self._numbers.items():
            self.types[items - part.start] = code

    def _pass_over(self, body: bytes, at: int, item: int) -> int:
        value = ua_binary.variant_from_binary(rest := Buffer(body, at)).Value
        what = "an array" if isinstance(value, list) else "no number"
        self._no_numbers[item], self._fixed = f"the node holds {what}", False
        return len(body) - len(rest)

    def fits(self, body: bytes) -> bool:
        if not self._fixed or len(body) != self._size:
            return False
        return self._shape_of(body) == self._shape

    def _shape_of(self, body: bytes) -> bytes:
        return bytes(np.frombuffer(body, np.uint8)[self._marks].data)

    def decode(self, body: bytes, outcome: Outcome) -> None:
        with np.errstate(invalid="ignore"):  # a signalling NaN is only another bad value
            for code, (items, places) in self._numbers.items():
                values = _at_every_byte(body, _DTYPES[code])[places]
                is_bool = TYPES[code] is DataType.BOOL
                outcome.values[items] = values.view(np.uint8) != 0 if is_bool else values
        outcome.problems |= self._no_numbers
        items, places = self._statuses
        if len(items):
            _note_statuses(items, _at_every_byte(body, np.dtype("<u4"))[places], outcome)


def _results(reply: Buffer, expected: int) -> bytes:
    ua_binary.nodeid_from_binary(reply)
    ua_binary.struct_from_binary(ua.ResponseHeader, reply).ServiceResult.check()
    if (count := max(int.from_bytes(reply.read(4), "little", signed=True), 0)) != expected:
        raise ValueError(f"asked about {expected} nodes and got {count} answers")
    return bytes(reply)


def _note_statuses(items: NDArray[Any], statuses: NDArray[Any], outcome: Outcome) -> None:
    if (bad := statuses & _NOT_GOOD != 0).any():
        outcome.values[items[bad]] = np.nan
        for status in set(statuses[bad].tolist()):
            outcome.fail(items[statuses == status].tolist(), status_name(status))


def status_name(status: int) -> str:
    """Without the low half, whose flags say such things as "at its high limit"."""
    return ua.StatusCode(ua.UInt32(status & 0xFFFF0000)).name


def _pairs(flat: list[int]) -> NDArray[np.intp]:
    return np.array(flat, dtype=np.intp).reshape(-1, 2).T.copy()


def _at_every_byte(buffer: bytes | bytearray, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A view whose element i starts at byte i."""
    return np.ndarray(len(buffer) - dtype.itemsize + 1, dtype, buffer, strides=1)
