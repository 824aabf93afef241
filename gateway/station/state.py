"""The station's knowledge of the scan process."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from gateway.snapshot import RowLabel, RowMode, Snapshot

STALE_AFTER = 3.0


class Row(NamedTuple):
    label: RowLabel
    mode: RowMode
    pv: float
    setpoint: float
    target_setpoint: float
    output: float
    limited: bool


class Latest:
    """A snapshot, and when it came."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self._received = time.monotonic()

    @property
    def stale(self) -> bool:
        return time.monotonic() - self._received > STALE_AFTER

    def rows(self) -> Iterator[Row]:
        for scan in self.snapshot.scans:
            arrays = scan.pv, scan.setpoint, scan.target_setpoint, scan.output
            numbers = (array.tolist() for array in arrays)
            yield from map(Row, scan.labels, scan.modes, *numbers, scan.limited)
