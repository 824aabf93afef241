"""A copy of the part of a device's memory where some points lie.

Blocks are slices of it, and all values of one type are converted in one call, however the blocks
are cut. A coil or a discrete input takes one word here.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllers.arrays import Floats, Indexes
from gateway.links.modbus.address import ByteOrder, ModbusPoint, Table
from gateway.links.modbus.blocks import Block
from gateway.links.modbus.codec import Words, decode, encode
from gateway.links.numbers import DataType


@dataclass(frozen=True)
class _Batch:
    type: DataType
    byte_order: ByteOrder
    points: Indexes
    words: Indexes
    """A row for each point."""
    masks: Words | None
    """For bits of registers."""


class Image:
    def __init__(self, points: Sequence[ModbusPoint]) -> None:
        self._origin: dict[Table, int] = {}
        size = 0
        for table in Table:
            if inside := [point for point in points if point.table is table]:
                self._origin[table] = size - min(point.offset for point in inside)
                size = self._origin[table] + max(point.end for point in inside)
        self._bytes = memoryview(bytearray(2 * size))
        self._words = np.frombuffer(self._bytes, dtype=">u2")
        self._masks = [1 << (point.bit_on_wire or 0) for point in points]
        alike: defaultdict[tuple[DataType, ByteOrder, bool], list[int]] = defaultdict(list)
        for number, point in enumerate(points):
            alike[point.type, point.byte_order, point.bit is not None].append(number)
        self._batches = []
        for (kind, order, masked), group in alike.items():
            first = np.array([self._origin[points[i].table] + points[i].offset for i in group])
            words = first[:, None] + np.arange(points[group[0]].width)
            masks = np.array([[self._masks[i]] for i in group], np.uint16) if masked else None
            self._batches.append(_Batch(kind, order, np.array(group), words, masks))

    def store(self, block: Block, data: bytes) -> None:
        origin = self._origin[block.table]
        if block.table.holds_bits:
            bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
            self._words[origin + block.start : origin + block.end] = bits[: block.count]
        else:
            self._bytes[2 * (origin + block.start) : 2 * (origin + block.end)] = data

    def fetch(self, block: Block) -> bytes:
        origin = self._origin[block.table]
        words = self._words[origin + block.start : origin + block.end]
        return (
            np.packbits(words, bitorder="little") if block.table.holds_bits else words
        ).tobytes()

    def mask(self, block: Block) -> int:
        """The bits of a masked block."""
        return sum({self._masks[member] for member in block.members})

    def decode_into(self, values: Floats) -> None:
        with np.errstate(invalid="ignore"):  # a signalling NaN is only another bad value
            for batch in self._batches:
                words = self._words[batch.words]
                if batch.masks is not None:
                    words = words & batch.masks
                values[batch.points] = decode(words, batch.type, batch.byte_order)

    def encode(self, values: Floats) -> None:
        """Each value must fit its point's type."""
        self._words.fill(0)
        for batch in self._batches:
            words = encode(values[batch.points], batch.type, batch.byte_order)
            if batch.masks is None:
                self._words[batch.words] = words
            else:
                np.bitwise_or.at(self._words, batch.words, words * batch.masks)
