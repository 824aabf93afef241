"""A loop's health, from a record of its routine operation. Needs numpy only."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controllers.arrays import Flags, Floats
from controllers.health.harris import harris_index
from controllers.health.oscillation import Oscillation, find_oscillation
from controllers.health.stiction import Stiction, judge_stiction

__all__ = ["LoopHealth", "Stiction", "assess_loop"]

LEAST_SAMPLES = 200
CLOSED_MODES = ("auto", "cascade")
_LARGEST = 1e30
_AT_LIMIT = 1e-3  # of the span
_SAME_PERIOD = 0.2
_ROUNDING = 1e-6  # of the PV: an error below this is the arithmetic's own


@dataclass(frozen=True)
class LoopHealth:
    """Times are in seconds. None stands for undetermined."""

    duration: float = 0.0
    """Without the gaps in the record."""
    time_in_mode: dict[str, float] = field(default_factory=dict)
    time_at_low: float | None = None
    time_at_high: float | None = None
    iae: float | None = None
    """The integral of the absolute error while the loop was closed."""
    travel: float = 0.0
    reversals: int = 0
    judged: tuple[float, float] | None = None
    """The longest unbroken closed-loop stretch, which all that follows is about."""
    oscillating: bool | None = None
    period: float | None = None
    amplitude: float | None = None
    follows_setpoint: bool = False
    """The setpoint cycles in step and by more, so the oscillation need not start here."""
    harris: float | None = None
    dead_time: float | None = None
    """What the Harris index takes the process to have."""
    dead_time_source: Literal["given", "assumed"] = "assumed"
    stiction: Stiction = Stiction.UNDETERMINED
    stiction_reason: str = f"it takes {LEAST_SAMPLES} closed-loop samples in a row"


def assess_loop(
    time: ArrayLike,
    pv: ArrayLike,
    out: ArrayLike,
    setpoint: ArrayLike | None = None,
    *,
    modes: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    dead_time: float | None = None,
) -> LoopHealth:
    """Assess a record. `time` rises, evenly or not, and NaN marks a bad sample.

    Without `setpoint` the PV's mean stands in for it. `modes` names each sample's mode; without
    it the loop is taken to be closed. Without `dead_time`, one sample period is assumed.

    >>> time = np.arange(1000.0)
    >>> wave = np.sin(2 * np.pi * time / 80)
    >>> health = assess_loop(time, 50 + wave, 40 - wave, setpoint=50)
    >>> health.oscillating, round(health.period), str(health.stiction)
    (True, 80, 'unlikely')
    """
    time = np.asarray(time, dtype=float)
    if time.ndim != 1 or not np.isfinite(time).all() or (np.diff(time) <= 0).any():
        raise ValueError("time must rise from each sample to the next")
    if dead_time is not None and not 0 <= dead_time < math.inf:
        raise ValueError("the dead time must be zero or more")
    if limits and not limits[0] < limits[1]:
        raise ValueError("the low limit must lie below the high one")
    pv, out = _signal(pv, time), _signal(out, time)
    wanted = _signal(0 if setpoint is None else setpoint, time)
    if len(time) < 2:
        return LoopHealth()

    steps = np.diff(time)
    usual_step = float(np.median(steps))
    # A sample lasts until the next, unless the record breaks off there.
    longest = max(10 * usual_step, 0.02 * usual_step * len(time))
    lasts = np.append(np.where(steps > longest, 0, steps), 0)
    names = None if modes is None else np.broadcast_to(np.asarray(modes, dtype=str), time.shape)
    closed = np.full(len(time), True) if names is None else np.isin(names, CLOSED_MODES)
    good = closed & np.isfinite(pv + out + wanted)

    health = _totals(lasts, out, names, limits)
    if setpoint is not None and good.any():
        health = replace(health, iae=float(np.abs(wanted - pv)[good] @ lasts[good]))
    rows = _without_repeats(_longest_stretch(time, good, closed, longest), pv)
    if len(rows) < LEAST_SAMPLES:
        return health
    if setpoint is None:
        wanted = np.full(len(time), pv[rows].mean())
    count = min(round(np.ptp(time[rows]) / np.median(np.diff(time[rows]))) + 1, 2 * len(rows))
    even = np.linspace(time[rows[0]], time[rows[-1]], count)
    pv, out, wanted = (np.interp(even, time[rows], signal[rows]) for signal in (pv, out, wanted))
    return _with_verdicts(health, even, pv, out, wanted, dead_time)


def _signal(values: ArrayLike, time: Floats) -> Floats:
    signal = np.asarray(values, dtype=float)
    if signal.ndim and signal.shape != time.shape:
        raise ValueError("each signal needs one value for each time")
    signal = np.where(np.abs(signal) < 1 / _LARGEST, 0, signal)  # its square would vanish
    return np.broadcast_to(np.where(np.abs(signal) < _LARGEST, signal, np.nan), time.shape)


def _totals(
    lasts: Floats, out: Floats, modes: NDArray[Any] | None, limits: tuple[float, float] | None
) -> LoopHealth:
    moves = np.diff(out[np.isfinite(out)])
    health = LoopHealth(
        duration=float(lasts.sum()),
        travel=float(np.abs(moves).sum()),
        reversals=int(np.count_nonzero(np.diff(moves[moves != 0] > 0))),
    )
    if modes is not None:
        names, which = np.unique(modes, return_inverse=True)
        seconds = np.bincount(which, lasts).tolist()
        health = replace(health, time_in_mode=dict(zip(names.tolist(), seconds, strict=True)))
    if limits:
        low, high = limits
        near = _AT_LIMIT * (high - low) if math.isfinite(high - low) else 0
        at_low, at_high = lasts[out <= low + near].sum(), lasts[out >= high - near].sum()
        health = replace(health, time_at_low=float(at_low), time_at_high=float(at_high))
    return health


def _longest_stretch(time: Floats, good: Flags, closed: Flags, gap: float) -> NDArray[np.intp]:
    """Its good rows. A few bad samples are bridged; a spell in another mode is not."""
    rows = np.flatnonzero(good)
    breaks = (np.diff(time[rows]) > gap) | (np.diff(np.cumsum(~closed)[rows]) > 0)
    edges = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(rows)]])
    longest = np.diff(edges).argmax()
    return rows[edges[longest] : edges[longest + 1]]


def _without_repeats(rows: NDArray[np.intp], pv: Floats) -> NDArray[np.intp]:
    """A PV that is refreshed only every few samples would look like one that sticks."""
    fresh = rows[1:][np.diff(pv[rows]) != 0]
    if len(fresh) > len(rows) * 0.6 or len(np.unique(pv[fresh])) < 20:
        return rows
    waits = np.diff(fresh)
    is_regular = np.mean(np.abs(waits - np.median(waits)) <= 1) > 0.9 and np.median(waits) > 1
    return fresh if is_regular else rows


def _with_verdicts(
    health: LoopHealth, time: Floats, pv: Floats, out: Floats, setpoint: Floats, given: float | None
) -> LoopHealth:
    step = float(time[1] - time[0])
    dead_time = step if given is None else given
    health = replace(
        health,
        judged=(float(time[0]), float(time[-1])),
        dead_time=dead_time,
        dead_time_source="assumed" if given is None else "given",
    )
    error = setpoint - pv
    if np.ptp(error) <= _ROUNDING * np.abs(pv).max():
        return replace(health, oscillating=False, stiction_reason="the error never changes")
    cycle = find_oscillation(error, least := _ROUNDING * np.abs(pv).max())
    stiction, reason = judge_stiction(pv, out, setpoint)
    return replace(
        health,
        oscillating=cycle.found,
        period=cycle.period and cycle.period * step,
        amplitude=cycle.amplitude,
        follows_setpoint=bool(cycle.found) and _explains(find_oscillation(setpoint, least), cycle),
        harris=harris_index(error, 1 + round(dead_time / step)),
        stiction=stiction,
        stiction_reason=reason,
    )


def _explains(setpoint: Oscillation, error: Oscillation) -> bool:
    """A recipe or an outer loop that cycles makes the error of a sound loop cycle too."""
    if not (setpoint.period and error.period):
        return False
    in_step = abs(setpoint.period / error.period - 1) < _SAME_PERIOD
    return in_step and (setpoint.amplitude or 0) > (error.amplitude or 0)
