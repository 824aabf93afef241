"""Prometheus metrics of the loops, at most 12 series each, and one more while it is stalled.

prometheus_client takes 10 µs to write a series, which is too long for 12,000 of them each
second. So these are written here, with their labels prepared once for each configuration.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from controllers.arrays import Floats
from gateway.ipc.snapshot import MODES
from gateway.station.history.health import Assessor
from gateway.station.state import Latest

_MODE_CODES = ", ".join(f"{code} {mode}" for code, mode in enumerate(MODES))
_HELP = {
    "loop_pv": "The measurement; NaN while it is bad.",
    "loop_setpoint": "The setpoint in use, after limits and ramp.",
    "loop_output": "The output; the read-back while the loop does not write.",
    "loop_mode": f"The actual mode: {_MODE_CODES}.",
    "loop_in_target_mode": "1 while the actual mode is the target mode.",
    "loop_pv_bad": "1 while the measurement has bad quality.",
    "loop_saturated": "1 while the output, or what it drives, is at a limit or rate limit.",
    "loop_absolute_error_total": "The integral of the absolute error, in PV units times seconds.",
    "loop_travel_total": "The sum of the output's moves, in its own units.",
    "loop_pv_span": "The width of the PV's range, or else of the setpoint limits.",
    "loop_harris_index": "From 0 to 1, the best; NaN while undetermined.",
    "loop_oscillation_period_seconds": "0 for no oscillation; NaN while undetermined.",
    "loop_stalled": "1 while the output does not answer a standing error; else left out.",
    "loops_stalled": "The number of stalled loops.",
    "decoupler_output": "What a decoupler writes to one of its outputs.",
}


class LoopMetrics:
    """Holds for one layout."""

    def __init__(self, latest: Latest, assessor: Assessor) -> None:
        self.layout = latest.layout
        self._latest, self._assessor = latest, assessor
        loops = [label for label in latest.labels if not label.junction]
        self._plain = [_labels(loop=each.name) for each in loops]
        self._plain_of = dict(zip(latest.places, self._plain, strict=True))
        self._in_pv_units = [_labels(loop=each.name, unit=each.pv_unit) for each in loops]
        self._in_out_units = [_labels(loop=each.name, unit=each.out_unit) for each in loops]
        self._valves = [
            _labels(decoupler=each.junction, out=each.name, unit=each.out_unit)
            for each in latest.labels
            if each.junction
        ]
        ranges = (latest.pv_ranges[each.name] for each in loops)
        self._spans = np.array([abs(ends[1] - ends[0]) if ends else math.nan for ends in ranges])

    def text(self) -> str:
        return "".join((*self._values(), *self._health(), *self._stalls()))

    def _values(self) -> Iterator[str]:
        latest, plain = self._latest, self._plain
        pv, setpoint, output, mode, target, limited, error, travel = (
            latest.column(field)[latest.is_loop]
            for field in (
                *("pv", "setpoint", "output", "mode", "target"),
                *("limited", "error_total", "travel_total"),
            )
        )
        stuck = np.isnan(mode)
        yield _family("loop_pv", self._in_pv_units, pv)
        yield _family("loop_setpoint", self._in_pv_units, setpoint)
        yield _family("loop_output", self._in_out_units, output)
        yield _family("decoupler_output", self._valves, latest.column("output")[~latest.is_loop])
        yield _known("loop_mode", plain, mode)
        yield _known("loop_in_target_mode", plain, np.where(stuck, np.nan, mode == target))
        yield _known("loop_pv_bad", plain, np.where(stuck, np.nan, np.isnan(pv)))
        yield _known("loop_saturated", plain, limited)
        yield _known("loop_absolute_error_total", plain, error)
        yield _known("loop_travel_total", plain, travel)
        yield _known("loop_pv_span", plain, self._spans)

    def _health(self) -> Iterator[str]:
        healths = list(map(self._assessor.of, self._latest.places))
        harris = [each.harris for each in healths]
        yield _family("loop_harris_index", self._plain, np.array(harris, dtype=float))
        labels = [
            f'{loop},stiction="{each.stiction}"'
            for loop, each in zip(self._plain, healths, strict=True)
        ]
        periods = [each.oscillating and each.period for each in healths]
        yield _family("loop_oscillation_period_seconds", labels, np.array(periods, dtype=float))

    def _stalls(self) -> Iterator[str]:
        stalled = self._assessor.stalls.stalled
        labels = [self._plain_of[name] for name in sorted(stalled)]
        yield _family("loop_stalled", labels, np.ones(len(labels)))
        yield f"{_head('loops_stalled')}loopwright_loops_stalled {len(stalled)}\n"


def _labels(**values: str) -> str:
    """Names and units are printable, so they hold no line break. The % is for `_family`."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "%": "%%"})
    return ",".join(f'{key}="{value.translate(escapes)}"' for key, value in values.items())


def _known(name: str, labels: Sequence[str], values: Floats) -> str:
    """Without the series that are NaN."""
    if (known := ~np.isnan(values)).all():
        return _family(name, labels, values)
    return _family(name, [labels[at] for at in np.flatnonzero(known).tolist()], values[known])


def _family(name: str, labels: Sequence[str], values: Floats) -> str:
    if not labels:
        return ""
    start, end = f"loopwright_{name}{{", "} %.12g\n"
    lines = (start + (end + start).join(labels) + end) % tuple(values.tolist())
    return _head(name) + lines.replace(" nan\n", " NaN\n")


def _head(name: str) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP loopwright_{name} {_HELP[name]}\n# TYPE loopwright_{name} {kind}\n"
