"""Prometheus metrics of the service, its scans and its devices."""

import time
from collections.abc import Iterator, Mapping
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from gateway.ipc.snapshot import Snapshot, StandbyStatus
from gateway.station.state import Latest
from gateway.system.histogram import BOUNDS, Histogram

_BUCKETS = [*(str(float(bound)) for bound in BOUNDS), "+Inf"]


class ServiceMetrics(Collector):
    def __init__(self, latest: Latest, *, saving: bool) -> None:
        self._latest, self._saving = latest, saving

    def collect(self) -> Iterator[Metric]:
        yield from self._service()
        yield from _scans(snapshot := self._latest.snapshot)
        if not self._latest.stale:
            yield from _devices(snapshot)
            if snapshot.standby:
                yield from _standby(snapshot.standby)

    def _service(self) -> Iterator[Metric]:
        latest = self._latest
        snapshot, reloads = latest.snapshot, latest.snapshot.reloads
        for name, text, value in (
            ("scan_up", "1 while the scan process answers.", not latest.stale),
            ("active", "0 on standby and in a shadow run.", latest.role == "active"),
            ("storage_up", "1 while state and journal are saved.", self._saving),
            ("last_reload_successful", "0 if the file was refused.", not reloads.last_refused),
            (
                "station_restarts_total",
                "Times the station was replaced.",
                snapshot.station_restarts,
            ),
            ("station_cpu_seconds_total", "CPU time of the station.", time.process_time()),
        ):
            yield _family(name, text, None, {"": value})
        results = {"done": reloads.done, "refused": reloads.refused}
        yield _family("reloads_total", "Reloads of the file.", "result", results)


def _scans(snapshot: Snapshot) -> Iterator[Metric]:
    for name, text, field in (
        ("period_seconds", "The time between ticks.", "period"),
        ("cycles_total", "Cycles done.", "cycles"),
        ("overruns_total", "Ticks skipped.", "overruns"),
        ("stuck", "1 once its cycles have stopped for longer than timeouts explain.", "stuck"),
        ("lateness_seconds", "From a tick's deadline to its start.", "lateness"),
        ("cycle_seconds", "The time to read, compute and write.", "cycle_time"),
    ):
        values = {scan.name: getattr(scan, field) for scan in snapshot.scans}
        yield _family(f"scan_{name}", text, "scan", values)


def _devices(snapshot: Snapshot) -> Iterator[Metric]:
    up = {name: problem is None for name, problem in snapshot.devices.items()}
    yield _family("device_up", "1 while the device is connected and answers.", "device", up)
    for name, text, field in (
        ("requests_total", "Requests sent.", "requests"),
        ("errors_total", "Requests that got no answer, or were refused.", "errors"),
        ("reconnects_total", "Connections made after the first.", "reconnects"),
        ("request_seconds", "From a request to its answer.", "request_time"),
    ):
        values = {device: getattr(stats, field) for device, stats in snapshot.links.items()}
        yield _family(f"device_{name}", text, "device", values)


def _standby(status: StandbyStatus) -> Iterator[Metric]:
    for name, text, value in (
        ("active", "1 while this gateway is the active one of its group.", status.active),
        ("takeovers_total", "Times it took over from another.", status.takeovers),
        ("peers", "Other gateways in the group.", len(status.peers)),
        ("peers_differing", "Peers whose files define other loops.", len(status.differing)),
        ("etcd_up", "1 while etcd can be used.", status.problem is None),
    ):
        yield _family(f"standby_{name}", text, "group", {status.group: value})


def _family(
    name: str, text: str, label: str | None, values: Mapping[str, float | Histogram]
) -> Metric:
    name, labels = f"loopwright_{name}", [label] if label else []
    if histograms := {key: each for key, each in values.items() if isinstance(each, Histogram)}:
        spread = HistogramMetricFamily(name, text, labels=labels)
        for key, each in histograms.items():
            buckets = zip(_BUCKETS, accumulate(each.counts), strict=True)
            spread.add_metric([key], list(buckets), each.total)
        return spread
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(name, text, labels=labels)
    for key, value in values.items():
        assert not isinstance(value, Histogram)
        family.add_metric([key], float(value))
    return family
