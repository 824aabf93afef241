"""Prometheus metrics, made from the latest snapshot at each scrape."""

from collections.abc import Iterable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gateway.station.state import Latest


class Metrics(Collector):
    def __init__(self, latest: Latest) -> None:
        self._latest = latest

    def collect(self) -> Iterator[Metric]:
        snapshot, stale = self._latest.snapshot, self._latest.stale
        yield _gauge("scan_up", "1 while the scan process answers.", [], [([], not stale)])
        for name, text, count in (
            ("scan_cycles", "Cycles done, over all scans.", sum(s.cycles for s in snapshot.scans)),
            (
                "scan_overruns",
                "Ticks skipped, over all scans.",
                sum(s.overruns for s in snapshot.scans),
            ),
            ("station_restarts", "Times the station was replaced.", snapshot.station_restarts),
        ):
            yield CounterMetricFamily(f"loopwright_{name}", text, value=count)
        # A flat line would look like good control. A gap does not.
        if not stale:
            yield from self._plant()

    def _plant(self) -> Iterator[Metric]:
        rows = list(self._latest.rows())
        loops = [row for row in rows if not row.label.decoupler]
        devices = self._latest.snapshot.devices.items()
        yield _gauge(
            "device_up",
            "1 while the device is connected and answers.",
            ["device"],
            (([name], problem is None) for name, problem in devices),
        )
        yield _gauge(
            "loop_pv",
            "The measurement; NaN while it is bad.",
            ["loop", "unit"],
            (([row.label.name, row.label.pv_unit], row.pv) for row in loops),
        )
        yield _gauge(
            "loop_setpoint",
            "The setpoint in use, after limits and ramp.",
            ["loop", "unit"],
            (([row.label.name, row.label.pv_unit], row.setpoint) for row in loops),
        )
        yield _gauge(
            "loop_output",
            "The output; the read-back while the loop does not write.",
            ["loop", "unit"],
            (([row.label.name, row.label.out_unit], row.output) for row in loops),
        )
        yield _gauge(
            "loop_in_target_mode",
            "1 while the actual mode is the target mode.",
            ["loop"],
            (([row.label.name], row.reason is None) for row in loops),
        )
        yield _gauge(
            "decoupler_output",
            "What a decoupler writes to one of its outputs.",
            ["decoupler", "out", "unit"],
            (
                ([row.label.decoupler, row.label.name, row.label.out_unit], row.output)
                for row in rows
                if row.label.decoupler
            ),
        )


def _gauge(
    name: str, text: str, labels: list[str], samples: Iterable[tuple[list[str], float]]
) -> Metric:
    family = GaugeMetricFamily(f"loopwright_{name}", text, labels=labels)
    for values, value in samples:
        family.add_metric(values, float(value))
    return family
