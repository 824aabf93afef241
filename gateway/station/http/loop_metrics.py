"""Prometheus metrics of the loops: 12 series each at most, and those of its stall and its blocks.

prometheus_client takes 10 µs to write a series, which is too long for 12,000 of them each
second. So these are written here, with their labels prepared once for each configuration.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from controllers.arrays import Floats
from gateway.ipc.snapshot import MODES, RowLabel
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
    "junction_output": "An output of a junction other than a decoupler.",
    "loop_gap": "The error that the loop leaves alone, in PV units.",
    "loop_target_ratio": "The ratio that a ratio loop is asked to hold.",
}
_SIGNAL_HELP = {
    "selected": "1 while it is selected.",
    "ratio": "The measured ratio.",
    "filtered_pv": "The PV after its filter.",
    "predicted_pv": "The PV plus what the Smith predictor says is on its way.",
    "feedforward": "The part of the output that is feedforward.",
    "decoupling": "An inverted decoupler's part of the output, from the other valves' moves.",
    "in_gap": "1 while the error is inside the gap.",
    "pulse_on": "The bit of a pulse output, as it is read back.",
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
        self._of_row = np.array([_row_labels(each) for each in latest.labels], dtype=object)
        kinds = np.array([each.kind for each in latest.labels])
        self._of_others = ~latest.is_loop & (kinds != "decoupler")
        valves = {
            row: (str(each.junction), each.name)
            for row, each in enumerate(latest.labels)
            if each.kind == "decoupler"
        }
        for loop, decoupler in latest.config.graph.inverted_of.items():
            valves[latest.row_of[loop]] = decoupler.name, str(latest.loops[loop].out.to)
        self._of_decouplers = [*valves]
        self._valves = [
            _labels(decoupler=name, out=out, unit=latest.labels[row].out_unit)
            for row, (name, out) in valves.items()
        ]
        self._gaps = np.array([latest.loops[each.name].gap or math.nan for each in loops])
        self._ratios = [latest.row_of[name] for name, x in latest.loops.items() if x.ratio]
        ranges = (latest.pv_ranges[each.name] for each in loops)
        self._spans = np.array([abs(ends[1] - ends[0]) if ends else math.nan for ends in ranges])

    def text(self) -> str:
        return "".join((*self._values(), *self._structures(), *self._health(), *self._stalls()))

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
        yield _known("loop_mode", plain, mode)
        yield _known("loop_in_target_mode", plain, np.where(stuck, np.nan, mode == target))
        yield _known("loop_pv_bad", plain, np.where(stuck, np.nan, np.isnan(pv)))
        yield _known("loop_saturated", plain, limited)
        yield _known("loop_absolute_error_total", plain, error)
        yield _known("loop_travel_total", plain, travel)
        yield _known("loop_pv_span", plain, self._spans)

    def _structures(self) -> Iterator[str]:
        """Each series is only for the rows that have such a block."""
        latest, of_row = self._latest, self._of_row
        output, others = latest.column("output"), self._of_others
        yield _family("decoupler_output", self._valves, output[self._of_decouplers])
        yield _family("junction_output", of_row[others].tolist(), output[others])
        yield _known("loop_gap", self._plain, self._gaps)
        ratios = latest.column("target_setpoint")[self._ratios]
        yield _family("loop_target_ratio", of_row[self._ratios].tolist(), ratios)
        for name, (rows, values) in latest.shown_signals().items():
            meaning = _SIGNAL_HELP.get(name, f"The signal {name} of one of its blocks.")
            for owner, its in ("loop", latest.is_loop[rows]), ("junction", ~latest.is_loop[rows]):
                yield _family(f"{owner}_{name}", of_row[rows[its]].tolist(), values[its], meaning)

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


def _row_labels(row: RowLabel) -> str:
    if row.junction:
        return _labels(junction=row.junction, kind=row.kind, out=row.name, unit=row.out_unit)
    return _labels(loop=row.name)


def _labels(**values: str) -> str:
    """Names and units are printable, so they hold no line break. The % is for `_family`."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "%": "%%"})
    return ",".join(f'{key}="{value.translate(escapes)}"' for key, value in values.items())


def _known(name: str, labels: Sequence[str], values: Floats) -> str:
    """Without the series that are NaN."""
    if (known := ~np.isnan(values)).all():
        return _family(name, labels, values)
    return _family(name, [labels[at] for at in np.flatnonzero(known).tolist()], values[known])


def _family(name: str, labels: Sequence[str], values: Floats, meaning: str = "") -> str:
    if not labels:
        return ""
    start, end = f"loopwright_{name}{{", "} %.12g\n"
    lines = (start + (end + start).join(labels) + end) % tuple(values.tolist())
    return _head(name, meaning) + lines.replace(" nan\n", " NaN\n")


def _head(name: str, meaning: str = "") -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP loopwright_{name} {meaning or _HELP[name]}\n# TYPE loopwright_{name} {kind}\n"
