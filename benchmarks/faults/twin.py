"""Compares a loop's writes with its law, calculated from what the device served and when."""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter

import numpy as np

from benchmarks.faults.trace import PERIOD, ROUNDING, Cycle

_WINDOW = 4.0
"""Seconds that are compared at a time."""
_LONGEST_CATCH_UP = 100 * PERIOD
_MEMORY = 10.0
"""Seconds after which an error adds no more than a steady drift to a fractional integral."""


@dataclass(frozen=True)
class Law:
    """kp + ki/s^order, reverse acting."""

    setpoint: float
    kp: float
    ki: float
    order: float
    limits: tuple[float, float]

    def errors(self, cycles: Sequence[Cycle]) -> np.ndarray:
        return self.setpoint - np.array([cycle.pv for cycle in cycles])

    def outputs(self, cycles: Sequence[Cycle]) -> np.ndarray:
        """Less a constant. The integral is Riemann and Liouville's, from the first cycle."""
        times, errors = np.array([cycle.time for cycle in cycles]), self.errors(cycles)
        kernel = np.maximum(times[:, None] - times, 0) ** self.order / math.gamma(self.order + 1)
        return self.kp * errors - self.ki * np.diff(kernel) @ (errors[1:] + errors[:-1]) / 2


@dataclass
class Comparison:
    cycles: int = 0
    """That were compared."""
    closest: float = 0.0
    """The largest deviation that passed, as a share of its tolerance."""
    findings: list[tuple[str, float, str]] = field(default_factory=list)
    """The violation, its time, and a detail."""


def compare(
    law: Law, cycles: Sequence[Cycle], disturbed: Callable[[float, float], bool]
) -> Comparison:
    """`disturbed` says whether a fault, a pause or a stall can explain a gap between two times."""
    result, last, owed, owed_until = Comparison(), None, 0.0, -math.inf
    for first, end in _stretches(law, cycles, disturbed):
        # An interruption may have split the first cycle, whose time is then not that of its tick.
        stretch, gap, was_owing = cycles[first + 1 : end], cycles[:0], False
        if last is not None:
            gap = cycles[last : first + 2]
            was_owing = owed_until > gap[0].time
            errors = law.errors(gap)
            owed = owed * was_owing + law.kp * float(np.nanmax(errors) - np.nanmin(errors))
            missed = min(gap[-1].time - gap[0].time, _LONGEST_CATCH_UP)
            owed_until = gap[-1].time + max(owed_until - gap[0].time, 0) + missed + PERIOD
        last = end - 1
        if len(stretch) < 2:
            continue
        caught_up = sum(cycle.time <= owed_until for cycle in stretch)
        residuals = np.array([cycle.out for cycle in stretch]) - law.outputs(stretch)
        for window in _windows(stretch, caught_up):
            since = bisect(cycles, stretch[window.start].time - _MEMORY, key=attrgetter("time"))
            recent = cycles[since : first + 1 + window.stop]
            tolerance = _tolerance(law, stretch[window], recent) + owed * (window.start < caught_up)
            _compare_window(law, stretch[window], residuals[window], tolerance, result)
        if gap and not was_owing and law.order == 1 and caught_up < len(stretch):
            _compare_across(law, [*gap, *stretch[1 : caught_up + 1]], result)
    return result


def _stretches(
    law: Law, cycles: Sequence[Cycle], disturbed: Callable[[float, float], bool]
) -> Iterator[tuple[int, int]]:
    """The first and the end index of each run of cycles in control, away from the limits."""
    beating = [
        at
        for at, cycle in enumerate(cycles)
        if cycle.beat and not math.isnan(cycle.pv) and not _at_limit(law, cycle)
    ]
    first = beating[0] if beating else 0
    for before, at in pairwise(beating):
        start, end = cycles[before].time, cycles[at].time
        late = end - start > 1.5 * PERIOD
        if cycles[at].actuator_moved or (late and (at > before + 1 or disturbed(start, end))):
            yield first, before + 1
            first = at
    if beating:
        yield first, beating[-1] + 1


def _at_limit(law: Law, cycle: Cycle) -> bool:
    return any(abs(cycle.out - limit) < ROUNDING for limit in law.limits)


def _windows(stretch: Sequence[Cycle], caught_up: int) -> Iterator[slice]:
    """Neighbours share a cycle, so that no step lies between two."""
    start = 0
    for at, cycle in enumerate(stretch[1:], 1):
        if at in (caught_up, len(stretch) - 1) or cycle.time - stretch[start].time >= _WINDOW:
            yield slice(start, at + 1)
            start = at


def _tolerance(law: Law, window: Sequence[Cycle], recent: Sequence[Cycle]) -> float:
    times, errors = np.array([cycle.time for cycle in window]), law.errors(window)
    # The gateway looks at its clock between the read and the write, and counts whole ticks.
    delays = [cycle.write_after for cycle in window if not math.isnan(cycle.write_after)]
    jitter = (PERIOD + np.ptp(delays or [0])) * abs(errors).max()
    # Nobody saw the error on a skipped tick: it may be taken as the one before or the one after.
    skipped = np.maximum(np.diff(times) - PERIOD, 0)
    unseen = np.ptp(np.append(0, np.cumsum(np.diff(errors) * skipped / 2)))
    # The drift that is removed for a fractional integral's past is not quite steady.
    bend = (1 - law.order) * np.nanmax(abs(law.errors(recent))) * np.ptp(times) / 4
    return float(law.ki * (jitter + unseen + bend)) + ROUNDING


def _compare_window(
    law: Law, window: Sequence[Cycle], residuals: np.ndarray, tolerance: float, result: Comparison
) -> None:
    written = ~np.isnan(residuals)
    times, residuals = np.array([cycle.time for cycle in window])[written], residuals[written]
    if len(times) < (2 if law.order == 1 else 3):
        return
    if law.order != 1:  # its state at the start is unknown, and shows as a drift
        residuals = residuals - np.interp(times, times[[0, -1]], residuals[[0, -1]])
    result.cycles += len(times) - 1
    if (deviation := float(np.ptp(residuals))) <= tolerance:
        result.closest = max(result.closest, deviation / tolerance)
    else:
        detail = f"by {deviation:.3f} in {np.ptp(times):.1f} s, with {tolerance:.3f} allowed"
        result.findings.append(("differs from its twin", float(times[0]), detail))


def _compare_across(law: Law, cycles: Sequence[Cycle], result: Comparison) -> None:
    """From the last cycle before an interruption until the missed action has been made up."""
    before, *after = cycles
    resumed = next((at for at, cycle in enumerate(after) if not math.isnan(cycle.out)), None)
    if resumed is None or any(cycle.actuator_moved for cycle in cycles):
        return
    running = after[resumed:]
    # Otherwise it took the gap for skipped ticks, or went to `on_fault`.
    was_held = abs(running[0].out - before.out) < ROUNDING
    beats_soon = any(cycle.beat for cycle in running[:3])
    if not was_held or not beats_soon or len(running) < 2:
        return
    errors = law.errors(running)
    expected = before.out + law.outputs(running)[-1] - law.kp * (law.setpoint - before.pv)
    # A step on either side of the gap may have been computed and not delivered.
    tolerance = 2 * law.ki * PERIOD * abs(errors).max() + law.kp * abs(np.diff(errors)).max()
    if (deviation := abs(running[-1].out - expected)) > tolerance + ROUNDING:
        detail = f"by {deviation:.3f} after a gap of {running[0].time - before.time:.1f} s"
        result.findings.append(("lost its state", running[0].time, detail))
