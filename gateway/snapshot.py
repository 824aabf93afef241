"""What the scan process tells the station: plain values, NaN for an unknown number."""

from dataclasses import dataclass
from typing import NamedTuple

from controllers.arrays import Floats


class RowLabel(NamedTuple):
    name: str
    """A loop; or, with `decoupler`, the tag or loop that one of its outputs drives."""
    decoupler: str | None
    pv_unit: str
    out_unit: str


class RowMode(NamedTuple):
    target: str
    actual: str
    reason: str | None


@dataclass(frozen=True)
class ScanSnapshot:
    name: str
    cycles: int
    overruns: int
    labels: list[RowLabel]
    modes: list[RowMode]
    bad_tags: dict[str, str]
    pv: Floats
    setpoint: Floats
    target_setpoint: Floats
    output: Floats
    limited: list[bool]


@dataclass(frozen=True)
class Snapshot:
    scans: list[ScanSnapshot]
    devices: dict[str, str | None]
    """What is wrong with each device; None while it is up."""
    station_restarts: int
