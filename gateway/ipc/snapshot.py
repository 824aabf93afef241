"""What the scan process tells the station: plain values, NaN for an unknown number."""

from dataclasses import dataclass, field
from typing import NamedTuple

from controllers import Mode
from controllers.arrays import Flags, Floats
from gateway.config import Config
from gateway.links.connection import LinkStats
from gateway.storage.edits import FileVersion
from gateway.storage.journal import Entry
from gateway.storage.settings import Settings
from gateway.system.histogram import Histogram

MODES = tuple(Mode)
"""A mode travels as its place in here, one byte a row."""


class RowLabel(NamedTuple):
    name: str
    """A loop; or, with `junction`, what one of that junction's outputs drives."""
    junction: str | None
    pv_unit: str
    out_unit: str
    kind: str = "loop"
    """Or that of the junction: decoupler, selector, splitter, or a loop's curve."""
    outlet: str = ""
    """Its name in the graph."""


class Layout(NamedTuple):
    """All that changes only with a reload."""

    config: Config
    labels: list[list[RowLabel]]
    """For each scan, its rows."""
    shadow: bool
    file: FileVersion


@dataclass(frozen=True)
class ScanSnapshot:
    """The arrays have one entry a row."""

    name: str
    period: float
    cycles: int
    overruns: int
    stuck: bool
    """Its cycles have stopped, for longer than any timeouts explain."""
    too_slow: str | None
    """Why its loops do not control, if its devices answer too slowly for its period."""
    lateness: Histogram
    cycle_time: Histogram
    target: bytes
    mode: bytes
    reasons: dict[int, str]
    """For the rows whose mode is not their target, and those that are not selected."""
    bad_tags: dict[str, str]
    pv: Floats
    setpoint: Floats
    target_setpoint: Floats
    output: Floats
    limited: Flags
    parts: Floats
    """Three rows: P, I and D."""
    error_total: Floats
    """The integral of the absolute error, while the law runs."""
    travel_total: Floats
    signals: dict[str, dict[int, float]] = field(default_factory=dict)
    """What only some blocks have to show: by name, and then by row."""


@dataclass(frozen=True)
class Reloads:
    done: int = 0
    refused: int = 0
    last_refused: bool = False
    """If so, the file is not what runs."""


@dataclass(frozen=True)
class StandbyStatus:
    """A gateway's place in its standby group."""

    group: str
    name: str
    active: bool = False
    """It holds the lease, and may write."""
    holder: str | None = None
    """The name of the active gateway, as far as is known."""
    takeovers: int = 0
    """How often this process has become active in another's place."""
    peers: tuple[str, ...] = ()
    """The names of the group's other gateways."""
    differing: tuple[str, ...] = ()
    """Those of them whose files define other loops."""
    problem: str | None = None
    """Why etcd cannot be used."""

    @property
    def role(self) -> str:
        return "active" if self.active else "standby"


@dataclass(frozen=True)
class Snapshot:
    scans: list[ScanSnapshot]
    devices: dict[str, str | None]
    """What is wrong with each device; None while it is up."""
    links: dict[str, LinkStats]
    station_restarts: int
    reloads: Reloads
    generation: int
    layout: bytes | None
    """A pickled `Layout`, if the station has that of another generation."""
    revision: int
    settings: Settings | None
    """Those in force, if the station has those of another revision."""
    to_save: Settings | None
    """Likewise, those that belong on the disk."""
    unread: str | None
    """Why the saved state could not be read yet. Until it is, nothing may be saved over it."""
    entries: list[Entry]
    """The next of the journal to store."""
    standby: StandbyStatus | None = None
    """None without `[standby]`, and in a shadow run."""
    dropped_moves: dict[str, str] = field(default_factory=dict)
    """By loop: why its last manual output was not written."""
