"""Which tag a column stands for, in a trace that `simulate --csv` wrote."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats, Indexes
from gateway.workbench.datafiles.table import Column

_SAMPLES = 300


def tag_of(column: Column, columns: Sequence[Column]) -> str:
    """TAG for TAG.reading or TAG.true, and for a loop's pv or out the tag that repeats it."""
    owner, _, part = column.name.rpartition(".")
    names = [each.name for each in columns]
    if part in ("reading", "true") and owner in names:
        return owner
    if part in ("pv", "out") and f"{owner}.mode" in names and len(column.cells) > 1:
        rows = np.linspace(0, len(column.cells) - 2, _SAMPLES).astype(int)
        own = _values(column, rows)
        for other in columns:
            is_tag = "." not in other.name.removesuffix(".reading")
            if is_tag and len(other.cells) == len(column.cells) and _repeats(other, own, rows):
                return tag_of(other, columns)
    return column.label[:100]


def _repeats(column: Column, wanted: Floats, rows: Indexes) -> bool:
    """To the precision of the wire. A valve may show its command one row later."""
    now, later = (_values(column, rows + shift) for shift in (0, 1))
    close = [np.isclose(each, wanted, rtol=1e-6, atol=0) for each in (now, later)]
    return bool(np.ptp(now) > 0 and (close[0] | close[1]).all())


def _values(column: Column, rows: Indexes) -> Floats:
    try:
        return np.array([float(column.cells[row]) for row in rows])
    except ValueError:
        return np.full(len(rows), np.nan)
