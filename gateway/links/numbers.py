"""The number types of devices, and rounding to them."""

from collections import defaultdict
from collections.abc import Sequence
from enum import StrEnum
from functools import cached_property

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

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest float that convert to this type without wrapping."""
        if self is DataType.BOOL:
            return 0.0, 1.0
        if self.is_float:
            largest = float(np.finfo(np.dtype(self.value)).max)
            return -largest, largest
        limits = np.iinfo(self.value)
        return float(limits.min), float(np.floor(np.nextafter(float(limits.max + 1), 0)))


class Rounding:
    """Finds the nearest value that each point's type holds within that point's limits."""

    def __init__(self, kinds: Sequence[DataType | None], low: Floats, high: Floats) -> None:
        """A point of no known type is given no value."""
        groups: defaultdict[DataType | None, list[int]] = defaultdict(list)
        for point, kind in enumerate(kinds):
            groups[kind].append(point)
        self._groups = [
            (kind, np.array(points), *_innermost(kind, low[points], high[points]))
            for kind, points in groups.items()
            if kind
        ]

    def apply(self, values: Floats, problems: dict[int, str]) -> Floats:
        """NaN stays NaN. A value that does not fit becomes NaN, and gets an entry in `problems`."""
        rounded = np.full(len(values), np.nan)
        for kind, points, low, high in self._groups:
            least, greatest = kind.extremes
            given = values[points]
            near = np.minimum(np.maximum(given, low), high)
            near = near.astype(kind.value) if kind.is_float else np.rint(near)
            fits = (given >= least - 0.5) & (given <= greatest + 0.5) & (low <= high)
            rounded[points] = np.where(fits, near, np.nan)
            if not fits.all():
                for point in points[~fits & ~np.isnan(given)].tolist():
                    problems[point] = (
                        f"{values[point]:g} does not fit type {kind} within the limits"
                    )
        return rounded


def _innermost(kind: DataType, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The limits, moved inward to values of `kind`; NaN if it has none between them."""
    least, greatest = kind.extremes
    low = np.where(low > greatest, np.nan, np.maximum(low, least))
    high = np.where(high < least, np.nan, np.minimum(high, greatest))
    if not kind.is_float:
        return np.ceil(low - _SCALING_ERROR), np.floor(high + _SCALING_ERROR)
    bottom, top = low.astype(kind.value), high.astype(kind.value)
    with np.errstate(over="ignore", under="ignore"):
        bottom = np.where(bottom < low, np.nextafter(bottom, np.inf), bottom)
        top = np.where(top > high, np.nextafter(top, -np.inf), top)
    return bottom.astype(float), top.astype(float)
