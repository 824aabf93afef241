"""The station's knowledge of the scan process."""

import pickle
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers import Limits, Mode
from controllers.runtime import LARGEST_VALUE
from gateway.config.problems import closest
from gateway.ipc.messages import Refusal, RefusalError
from gateway.ipc.snapshot import MODES, Layout, RowLabel, ScanSnapshot, Snapshot
from gateway.storage.settings import Settings

STALE_AFTER = 3.0

Span = tuple[float, float]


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


def span_of(limits: Limits) -> Span | None:
    return (limits.low, limits.high) if limits.high < LARGEST_VALUE else None


class Latest:
    """The last snapshot, with what earlier ones have told."""

    def __init__(self, first: Snapshot) -> None:
        self.settings: Settings = {}
        self.update(first)

    def update(self, snapshot: Snapshot) -> None:
        if snapshot.layout is not None:
            self._take_layout(pickle.loads(snapshot.layout))
        if snapshot.settings is not None:
            self.settings = snapshot.settings
        self.snapshot = snapshot
        self.received = time.monotonic()

    def _take_layout(self, layout: Layout) -> None:
        self.layout, self.config = layout, layout.config
        self.loops = {loop.name: loop for loop in self.config.loops}
        self.places = {
            label.name: (scan, row)
            for scan, labels in enumerate(layout.labels)
            for row, label in enumerate(labels)
            if not label.junction
        }
        """Where each loop is in a snapshot."""
        self.labels = [label for labels in layout.labels for label in labels]
        self.is_loop = np.array([not label.junction for label in self.labels])
        self.pv_ranges = {
            name: self.config.tags[str(loop.pv)].range or span_of(loop.setpoint_limits)
            for name, loop in self.loops.items()
        }

    @property
    def stale(self) -> bool:
        return time.monotonic() - self.received > STALE_AFTER

    @property
    def failures(self) -> list[str]:
        """What only a restart may mend."""
        if self.stale:
            return [f"the scan process has not answered for more than {STALE_AFTER:g} s"]
        return [f"scan {scan.name} is stuck" for scan in self.snapshot.scans if scan.stuck]

    def require_fresh(self) -> None:
        if self.stale:
            raise RefusalError(Refusal.UNAVAILABLE, *self.failures)

    def require_loop(self, name: str) -> None:
        if name not in self.loops:
            raise RefusalError(
                Refusal.NO_SUCH_LOOP, f"there is no such loop; {closest(name, self.loops)}"
            )

    @property
    def role(self) -> str:
        """Only an active gateway writes."""
        if self.layout.shadow:
            return "shadow"
        return self.snapshot.standby.role if self.snapshot.standby else "active"

    @property
    def lost_state(self) -> str | None:
        """For as long as loops wait for an operator over it."""
        if whys := [each.value for key, each in self.settings.items() if key[1] == "withheld"]:
            loops = "a loop waits" if len(whys) == 1 else f"each of {len(whys)} loops waits"
            return f"{loops} for an operator, as {whys[0]}"
        return None

    def controller(self, loop: str) -> dict[str, Any]:
        """The table in force."""
        saved = self.settings.get((loop, "controller"))
        return dict(saved.value if saved else self.config.designs[loop].controller)

    def column(self, field: str) -> NDArray[np.float64]:
        """A field of the scans, with one number for each of `labels`; NaN in a stuck scan."""
        return np.concatenate([_numbers(scan, field) for scan in self.snapshot.scans], dtype=float)

    def rows(self) -> Iterator[Row]:
        for scan, labels in zip(self.snapshot.scans, self.layout.labels, strict=True):
            yield from _rows(scan, labels, slice(0, len(labels)))

    def row(self, loop: str) -> Row:
        scan, row = self.places[loop]
        return next(_rows(self.snapshot.scans[scan], self.layout.labels[scan], slice(row, row + 1)))


def _numbers(scan: ScanSnapshot, field: str) -> NDArray[Any]:
    values: bytes | NDArray[Any] = getattr(scan, field)
    if scan.stuck:
        return np.full(len(values), np.nan)
    return np.frombuffer(values, np.uint8) if isinstance(values, bytes) else values


def _rows(scan: ScanSnapshot, labels: list[RowLabel], span: slice) -> Iterator[Row]:
    modes = (map(MODES.__getitem__, codes[span]) for codes in (scan.target, scan.mode))
    reasons = map(scan.reasons.get, range(span.start, span.stop))
    arrays = scan.pv, scan.setpoint, scan.target_setpoint, scan.output, scan.limited
    return map(Row, labels[span], *modes, reasons, *(array[span].tolist() for array in arrays))
