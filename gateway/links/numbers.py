"""The number types of devices, and rounding to them."""

from enum import StrEnum

import numpy as np

from controllers.arrays import Floats

# Scaling can leave a limit a hair short of the whole count that it stands for.
_SCALING_ERROR = 1e-9


class DataType(StrEnum):
    BOOL = "bool"
    INT8 = "int8"
    UINT8 = "uint8"
    INT16 = "int16"
    UINT16 = "uint16"
    INT32 = "int32"
    UINT32 = "uint32"
    INT64 = "int64"
    UINT64 = "uint64"
    FLOAT32 = "float32"
    FLOAT64 = "float64"

    @property
    def is_float(self) -> bool:
        return self in (DataType.FLOAT32, DataType.FLOAT64)

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest float that convert to this type without wrapping."""
        if self is DataType.BOOL:
            return 0.0, 1.0
        if self.is_float:
            largest = float(np.finfo(np.dtype(self.value)).max)
            return -largest, largest
        limits = np.iinfo(self.value)
        return float(limits.min), float(np.floor(np.nextafter(float(limits.max + 1), 0)))


def round_to(kind: DataType, values: Floats, low: Floats, high: Floats) -> Floats:
    """The nearest values that `kind` holds within the limits, or NaN where it holds none."""
    least, greatest = kind.extremes
    values = np.where((values >= least - 0.5) & (values <= greatest + 0.5), values, np.nan)
    low, high = np.maximum(low, least), np.minimum(high, greatest)
    if kind.is_float:
        near = np.clip(values, low, high).astype(kind.value)
        inward = np.where(near > high, -np.inf, np.where(near < low, np.inf, near))
        rounded = np.nextafter(near, inward.astype(kind.value)).astype(float)
    else:
        low, high = np.ceil(low - _SCALING_ERROR), np.floor(high + _SCALING_ERROR)
        rounded = np.clip(np.rint(values), low, high)
    return np.where((rounded >= low) & (rounded <= high), rounded, np.nan)


def does_not_fit(value: float, kind: DataType) -> str:
    return f"{value:g} does not fit type {kind} within the limits"
