"""Where a Modbus value lies."""

import re
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from gateway.links.numbers import DataType

_ADDRESSES = 65536


class Table(StrEnum):
    COIL = "coil"
    DISCRETE = "discrete"
    INPUT = "input"
    HOLDING = "holding"

    @property
    def holds_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)

    @property
    def writable(self) -> bool:
        return self in (Table.COIL, Table.HOLDING)


_TABLE_BY_DIGIT = {"0": Table.COIL, "1": Table.DISCRETE, "3": Table.INPUT, "4": Table.HOLDING}


class ByteOrder(StrEnum):
    """The bytes of a 32-bit value as they travel, with A the most significant."""

    ABCD = "ABCD"
    CDAB = "CDAB"
    BADC = "BADC"
    DCBA = "DCBA"


@dataclass(frozen=True)
class ModbusPoint:
    table: Table
    offset: int
    """Zero-based, as on the wire."""
    type: DataType
    byte_order: ByteOrder = ByteOrder.ABCD

    def __post_init__(self) -> None:
        if self.table.holds_bits and self.type is not DataType.BOOL:
            raise ValueError(f'a {self.table} address holds one bit; use type = "bool"')
        if self.type in (DataType.INT8, DataType.UINT8):
            raise ValueError(f'a register has 16 bits; use "int16" or "uint16", not "{self.type}"')
        if self.end > _ADDRESSES:
            raise ValueError(f"a {self.type} there runs past the last register")

    @property
    def end(self) -> int:
        """The offset just past this value."""
        return self.offset + max(np.dtype(self.type.value).itemsize // 2, 1)

    def __str__(self) -> str:
        return f"{self.table}:{self.offset}"


def parse_address(text: str) -> tuple[Table, int]:
    """The table and zero-based offset of "40001", "400001" or "holding:0"."""
    if match := re.fullmatch(r"([0134])([0-9]{4,5})", text):
        table, offset = _TABLE_BY_DIGIT[match[1]], int(match[2]) - 1
    elif match := re.fullmatch(rf"({'|'.join(Table)}) *: *([0-9]{{1,5}})", text.lower()):
        table, offset = Table(match[1]), int(match[2])
    else:
        raise ValueError(
            'must be 5 or 6 digits counted from 1, such as "40001", or a table and an offset '
            f'counted from 0, such as "holding:0"; the tables are {", ".join(Table)}'
        )
    if offset < 0:
        raise ValueError(f'this form counts from 1; the first address is "{text[:-1]}1"')
    if offset >= _ADDRESSES:
        raise ValueError(f"is past the last of the {_ADDRESSES} addresses of a table")
    return table, offset
