"""The station's knowledge of the scan process."""

import pickle
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers import Limits, Mode
from controllers.arrays import Floats, Indexes
from controllers.runtime import LARGEST_VALUE
from gateway.config.problems import closest
from gateway.ipc.messages import Refusal, RefusalError
from gateway.ipc.snapshot import MODES, Layout, RowLabel, ScanSnapshot, Snapshot
from gateway.station.wiring import Selections
from gateway.storage.settings import Settings

STALE_AFTER = 3.0
SELECTED = "selected"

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
        self._signals: dict[str, tuple[Indexes, Floats]] | None = None

    def _take_layout(self, layout: Layout) -> None:
        self.layout, self.config = layout, layout.config
        self.loops = {loop.name: loop for loop in self.config.loops}
        self._all_places = {
            label.outlet: (scan, row)
            for scan, labels in enumerate(layout.labels)
            for row, label in enumerate(labels)
        }
        self.places = {name: at for name, at in self._all_places.items() if name in self.loops}
        """Where each loop is in a snapshot."""
        self.labels = [label for labels in layout.labels for label in labels]
        self.is_loop = np.array([not label.junction for label in self.labels])
        self.row_of = {label.outlet: row for row, label in enumerate(self.labels)}
        """Where each outlet of the graph is in `labels`."""
        self.selections = Selections(self.config.graph, self.row_of)
        self.pv_ranges = {
            name: self.config.tags[str(loop.pv)].range
            or (None if loop.ratio else span_of(loop.setpoint_limits))
            for name, loop in self.loops.items()
        }

    def out_limits(self, loop: str) -> Span | None:
        """Of the loop's own output, which may have them from a junction or lie before a curve."""
        return span_of(self.config.graph[loop].out.limits)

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

    @property
    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        """What only some blocks show: by name, the places in `labels` and their values."""
        if self._signals is None:
            self._signals = _signals_of(self.snapshot.scans)
        return self._signals

    def signal(self, name: str) -> Floats:
        """One number for each of `labels`; NaN for those without it, and in a stuck scan."""
        column = np.full(len(self.labels), np.nan)
        if name in self.signals:
            rows, values = self.signals[name]
            column[rows] = values
        return column

    def shown_signals(self) -> dict[str, tuple[Indexes, Floats]]:
        """As `signals`, but a loop is selected only if every selector after it has chosen it."""
        if SELECTED not in self.signals:
            return self.signals
        rows = np.union1d(self.signals[SELECTED][0], self.selections.loop_rows)
        return self.signals | {SELECTED: (rows, self.selected()[rows])}

    def selected(self) -> Floats:
        return self.selections.selected(self.signal(SELECTED))

    def rows(self) -> Iterator[Row]:
        for scan, labels in zip(self.snapshot.scans, self.layout.labels, strict=True):
            yield from _rows(scan, labels, slice(0, len(labels)))

    def row(self, outlet: str) -> Row:
        scan, row = self._all_places[outlet]
        return next(_rows(self.snapshot.scans[scan], self.layout.labels[scan], slice(row, row + 1)))


def _numbers(scan: ScanSnapshot, field: str) -> NDArray[Any]:
    values: bytes | NDArray[Any] = getattr(scan, field)
    if scan.stuck:
        return np.full(len(values), np.nan)
    return np.frombuffer(values, np.uint8) if isinstance(values, bytes) else values


def _signals_of(scans: list[ScanSnapshot]) -> dict[str, tuple[Indexes, Floats]]:
    parts: defaultdict[str, list[tuple[Indexes, Floats]]] = defaultdict(list)
    first = 0
    for scan in scans:
        for name, by_row in scan.signals.items():
            values = np.fromiter(by_row.values(), float)
            known = np.isfinite(values) & (not scan.stuck)
            rows = first + np.fromiter(by_row, np.intp)
            parts[name].append((rows, np.where(known, values, np.nan)))
        first += len(scan.pv)
    return {
        name: (np.concatenate([x[0] for x in each]), np.concatenate([x[1] for x in each]))
        for name, each in parts.items()
    }


def _rows(scan: ScanSnapshot, labels: list[RowLabel], span: slice) -> Iterator[Row]:
    modes = (map(MODES.__getitem__, codes[span]) for codes in (scan.target, scan.mode))
    reasons = map(scan.reasons.get, range(span.start, span.stop))
    arrays = scan.pv, scan.setpoint, scan.target_setpoint, scan.output, scan.limited
    return map(Row, labels[span], *modes, reasons, *(array[span].tolist() for array in arrays))
