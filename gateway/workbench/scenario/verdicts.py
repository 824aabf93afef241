"""Measures a trace against the expectations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllers.arrays import Floats
from controllers.runtime import LARGEST_VALUE
from gateway.workbench.scenario.loops import MODES
from gateway.workbench.scenario.tables import Expectation
from gateway.workbench.scenario.trial import Trace

SETTLING_SHARE = 0.02
_TIME_TOLERANCE = 5e-7  # of a second: less than any two samples are apart
_UNITS = {"settling_time": " s", "overshoot": " %"}


@dataclass(frozen=True)
class Verdict:
    expectation: Expectation
    measure: str
    """The key of the limit."""
    value: Any
    """A number, the least and the greatest for a band, or the modes seen. None if there is none."""
    passed: bool
    remark: str = ""
    """Why there is no value."""

    @property
    def limit(self) -> Any:
        return self.expectation.limits[self.measure]

    @property
    def name(self) -> str:
        return f"{self.expectation.tag} {self.measure}, {self.window}"

    @property
    def window(self) -> str:
        return f"{self.expectation.start:g} to {self.expectation.until:g} s"

    @property
    def measured(self) -> str:
        return self.remark or self._shown(self.value)

    @property
    def allowed(self) -> str:
        return ("" if self.measure in ("band", "mode") else "at most ") + self._shown(self.limit)

    def _shown(self, value: Any) -> str:
        if self.measure == "band":
            return "{:.6g} to {:.6g}".format(*value)
        if self.measure == "mode":
            return str(value) if isinstance(value, str) else ", ".join(value)
        return f"{value:.{6 if value >= 1000 else 4}g}{_UNITS.get(self.measure, '')}"


class _UnmeasurableError(Exception):
    pass


def judge(
    expectations: list[Expectation], trace: Trace, unfinished: str | None = None
) -> list[Verdict]:
    """One verdict for each limit. In a trial that is `unfinished`, none passes."""
    verdicts = []
    for expectation in expectations:
        for measure, limit in expectation.limits.items():
            try:
                if unfinished:
                    raise _UnmeasurableError("not judged")
                with np.errstate(all="ignore"):
                    value = _measure(measure, expectation, trace)
                verdicts.append(Verdict(expectation, measure, value, _meets(measure, value, limit)))
            except _UnmeasurableError as why:
                verdicts.append(Verdict(expectation, measure, None, False, str(why)))
    return verdicts


def _meets(measure: str, value: Any, limit: Any) -> bool:
    if measure == "band":
        return bool(limit[0] <= value[0] and value[1] <= limit[1])
    return bool(value == [limit] if measure == "mode" else value <= limit)


def _measure(measure: str, expectation: Expectation, trace: Trace) -> Any:
    first, end = np.searchsorted(
        trace["time"], [expectation.start - _TIME_TOLERANCE, expectation.until + _TIME_TOLERANCE]
    ).tolist()
    if end < len(trace["time"]) and trace["time"][end - 1] > expectation.until - _TIME_TOLERANCE:
        end -= 1  # what happens at `until` belongs to the next stretch
    if measure == "travel":
        first = max(first - 1, 0)  # so that a move at `from` counts
    times, values = trace["time"][first:end], trace[expectation.tag][first:end]
    target = expectation.target
    error = values - (trace[target][first:end] if isinstance(target, str) else target or 0.0)
    if not (abs(error) < LARGEST_VALUE).all():
        raise _UnmeasurableError("not a number" if np.isnan(error).any() else "ran away")
    match measure:
        case "mode":
            return [MODES[int(mode)].value for mode in dict.fromkeys(values.tolist())]
        case "band":
            return float(values.min()), float(values.max())
        case "travel":
            return float(abs(np.diff(values)).sum())
        case "iae":
            return float(np.trapezoid(abs(error), times))
        case "max_error":
            return float(abs(error).max())
        case "overshoot":
            return max(0.0, float((error / _step(values, error)).max()) * 100)
    band = expectation.tolerance or SETTLING_SHARE * abs(_step(values, error))
    outside = np.flatnonzero(abs(error) > band)
    if outside.size and outside[-1] == len(times) - 1:
        raise _UnmeasurableError("does not settle")
    return round(float(times[outside[-1] + 1]) - expectation.start, 6) if outside.size else 0.0


def _step(values: Floats, error: Floats) -> float:
    """From where the tag is at the start to its target."""
    if math.isclose(values[0], values[0] - error[0], rel_tol=1e-7, abs_tol=1e-12):
        raise _UnmeasurableError("no step at `from`")
    return -float(error[0])
