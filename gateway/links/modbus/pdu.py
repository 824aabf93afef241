"""The requests that the gateway makes, each with the shape of the only reply that answers it."""

import struct
from typing import NamedTuple

from gateway.links.connection import LinkError
from gateway.links.modbus.address import Table

EXCEPTION_FLAG = 0x80

_READ_FUNCTIONS = {Table.COIL: 1, Table.DISCRETE: 2, Table.HOLDING: 3, Table.INPUT: 4}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    5: "acknowledged, not done",
    6: "busy",
    10: "no path through the gateway; check unit_id",
    11: "the unit behind the gateway is silent; check unit_id",
}


class RefusedError(LinkError):
    """The device answered with an exception. The connection is sound."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.blames_points = code in (2, 3)
        self.unit_is_away = code in (10, 11)


class Request(NamedTuple):
    pdu: bytes
    reply_start: bytes
    reply_size: int

    def is_answered_by(self, reply: bytes) -> bool:
        if len(reply) == self.reply_size and reply.startswith(self.reply_start):
            return True
        return len(reply) == 2 and reply[0] == self.pdu[0] | EXCEPTION_FLAG


def read(table: Table, start: int, count: int) -> Request:
    function, size = _READ_FUNCTIONS[table], (count + 7) // 8 if table.holds_bits else 2 * count
    return Request(struct.pack(">BHH", function, start, count), bytes([function, size]), 2 + size)


def write_many(table: Table, start: int, count: int, data: bytes) -> Request:
    head = struct.pack(">BHHB", 15 if table is Table.COIL else 16, start, count, len(data))
    return Request(head + data, head[:5], 5)


def write_one(table: Table, offset: int, value: int) -> Request:
    if table is Table.COIL:
        return _echoed(struct.pack(">BHH", 5, offset, 0xFF00 * value))
    return _echoed(struct.pack(">BHH", 6, offset, value))


def write_masked(offset: int, mask: int, value: int) -> Request:
    """The device changes only the bits in `mask`. Reading and writing back would race with it."""
    return _echoed(struct.pack(">BHHH", 22, offset, ~mask & 0xFFFF, value & mask))


def _echoed(pdu: bytes) -> Request:
    return Request(pdu, pdu, len(pdu))
