"""The station's knowledge of the scan process."""

import pickle
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from controllers import Mode
from gateway.snapshot import MODES, Layout, RowLabel, ScanSnapshot, Snapshot
from gateway.state.settings import Settings

STALE_AFTER = 3.0


class Row(NamedTuple):
    label: RowLabel
    target: Mode
    mode: Mode
    reason: str | None
    pv: float
    setpoint: float
    target_setpoint: float
    output: float
    limited: bool


class Latest:
    """The last snapshot, with what earlier ones have told."""

    def __init__(self, first: Snapshot) -> None:
        self.settings: Settings = {}
        self.update(first)

    def update(self, snapshot: Snapshot) -> None:
        if snapshot.layout is not None:
            self.layout: Layout = pickle.loads(snapshot.layout)
            self.config = self.layout.config
            self.loops = {loop.name: loop for loop in self.config.loops}
            self.places = {
                label.name: (scan, row)
                for scan, labels in enumerate(self.layout.labels)
                for row, label in enumerate(labels)
                if not label.decoupler
            }
            """Where each loop is in a snapshot."""
        if snapshot.settings is not None:
            self.settings = snapshot.settings
        self.snapshot = snapshot
        self._received = time.monotonic()

    @property
    def stale(self) -> bool:
        return time.monotonic() - self._received > STALE_AFTER

    @property
    def ailments(self) -> list[str]:
        """What only a restart may mend."""
        if self.stale:
            return [f"the scan process has not answered for more than {STALE_AFTER:g} s"]
        return [f"scan {scan.name} is stuck" for scan in self.snapshot.scans if scan.stuck]

    def controller(self, loop: str) -> dict[str, Any]:
        """The table in force."""
        saved = self.settings.get((loop, "controller"))
        return dict(saved.value if saved else self.config.designs[loop].controller)

    def rows(self) -> Iterator[Row]:
        for scan, labels in zip(self.snapshot.scans, self.layout.labels, strict=True):
            yield from _rows(scan, labels, slice(0, len(labels)))

    def row(self, loop: str) -> Row:
        scan, row = self.places[loop]
        return next(_rows(self.snapshot.scans[scan], self.layout.labels[scan], slice(row, row + 1)))


def _rows(scan: ScanSnapshot, labels: list[RowLabel], span: slice) -> Iterator[Row]:
    modes = (map(MODES.__getitem__, codes[span]) for codes in (scan.target, scan.mode))
    reasons = map(scan.reasons.get, range(span.start, span.stop))
    arrays = scan.pv, scan.setpoint, scan.target_setpoint, scan.output, scan.limited
    return map(Row, labels[span], *modes, reasons, *(array[span].tolist() for array in arrays))
