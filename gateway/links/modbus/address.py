"""Where a Modbus value lies."""

import re
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from gateway.links.numbers import DataType

ADDRESSES = 65536
_WIDTHS = {kind: max(np.dtype(kind.value).itemsize // 2, 1) for kind in DataType}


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
_FROM_ONE = re.compile(r"([0134])([0-9]{4,5})")
_FROM_ZERO = re.compile(rf"({'|'.join(Table)}) *: *([0-9]{{1,5}})")


class ByteOrder(StrEnum):
    """The bytes of a 32-bit value as they travel, with A the most significant."""

    ABCD = "ABCD"
    CDAB = "CDAB"
    BADC = "BADC"
    DCBA = "DCBA"


@dataclass(frozen=True, slots=True)
class ModbusPoint:
    table: Table
    offset: int
    """Zero-based, as on the wire."""
    type: DataType
    byte_order: ByteOrder = ByteOrder.ABCD
    bit: int | None = None
    """Of a register, with 0 the least significant."""

    def __post_init__(self) -> None:
        if self.table.holds_bits and self.type is not DataType.BOOL:
            raise ValueError(f'a {self.table} address holds one bit; use type = "bool"')
        if self.bit is not None and self.type is not DataType.BOOL:
            raise ValueError('one bit of a register has type = "bool"')
        if self.type in (DataType.INT8, DataType.UINT8):
            raise ValueError(f'a register has 16 bits; use "int16" or "uint16", not "{self.type}"')
        if self.end > ADDRESSES:
            raise ValueError(f"a {self.type} there runs past the last register")

    @property
    def width(self) -> int:
        """How many addresses it takes."""
        return _WIDTHS[self.type]

    @property
    def end(self) -> int:
        """The offset just past this value."""
        return self.offset + _WIDTHS[self.type]

    @property
    def bit_on_wire(self) -> int | None:
        swapped = self.byte_order in (ByteOrder.BADC, ByteOrder.DCBA)
        return self.bit ^ 8 if swapped and self.bit is not None else self.bit

    def __str__(self) -> str:
        place = both_forms(self.table, self.offset)
        return place if self.bit is None else f"{place} bit {self.bit}"


def counted_from_one(table: Table, offset: int) -> str:
    digit = next(digit for digit, each in _TABLE_BY_DIGIT.items() if each is table)
    return f"{digit}{offset + 1:0{4 if offset < 9999 else 5}}"


def both_forms(table: Table, offset: int) -> str:
    return f"{counted_from_one(table, offset)} ({table}:{offset})"


def parse_address(text: str) -> tuple[Table, int]:
    """The table and zero-based offset of "40001", "400001" or "holding:0"."""
    if match := _FROM_ONE.fullmatch(text):
        table, offset = _TABLE_BY_DIGIT[match[1]], int(match[2]) - 1
    elif match := _FROM_ZERO.fullmatch(text.lower()):
        table, offset = Table(match[1]), int(match[2])
    elif re.fullmatch(r".*[0-9][./][0-9]{1,2}", text):
        raise ValueError("must be the register alone; give one of its bits as bit = 0 to 15")
    else:
        raise ValueError(
            'must be 5 or 6 digits counted from 1, such as "40001", or a table and an offset '
            f'counted from 0, such as "holding:0"; the tables are {", ".join(Table)}'
        )
    if offset < 0:
        raise ValueError(f'this form counts from 1; the first address is "{text[:-1]}1"')
    if offset >= ADDRESSES:
        raise ValueError(f"is past the last of the {ADDRESSES} addresses of a table")
    return table, offset
