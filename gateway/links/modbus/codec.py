"""Values to registers and back, in the four byte orders.

CDAB and DCBA reverse the order of a value's registers; BADC and DCBA swap the bytes in each.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gateway.links.modbus.address import ByteOrder
from gateway.links.numbers import DataType

Words = NDArray[np.uint16]


def encode(values: ArrayLike, kind: DataType, order: ByteOrder) -> Words:
    """One row of registers for each value, which must fit `kind`."""
    typed = np.asarray(values, dtype=kind.value).reshape(-1, 1)
    if kind is DataType.BOOL:
        return typed.astype(np.uint16)
    return _reorder(typed.astype(typed.dtype.newbyteorder(">")).view(">u2"), order)


def decode(words: Words, kind: DataType, order: ByteOrder) -> NDArray[Any]:
    """One value for each row of registers."""
    if kind is DataType.BOOL:
        return np.asarray(words[:, 0] != 0)
    big_endian = np.ascontiguousarray(_reorder(words, order), dtype=">u2")
    return big_endian.view(np.dtype(kind.value).newbyteorder(">"))[:, 0]


def _reorder(words: Words, order: ByteOrder) -> Words:
    if order in (ByteOrder.CDAB, ByteOrder.DCBA):
        words = words[:, ::-1]
    return words.byteswap() if order in (ByteOrder.BADC, ByteOrder.DCBA) else words
