"""Finds an oscillation in the control error, from its autocorrelation."""

from typing import NamedTuple

import numpy as np

from controllers.arrays import Floats
from controllers.health.signals import autocovariance, moving_means

_LEAST_CYCLES = 4
_LEAST_SWING = 0.3
_SHORTEST_UNEVEN = 8  # samples; anything faster is noise
_SWING_BY_CHANCE = 1.1  # over the root of the number of cycles


class Oscillation(NamedTuple):
    found: bool | None
    """None if the error swings so slowly that the record holds too few cycles to tell."""
    period: float | None = None
    """In samples."""
    amplitude: float | None = None


def find_oscillation(error: Floats, least: float) -> Oscillation:
    """An error oscillates if it is opposite to itself half a period later, beyond chance.

    An error that mostly stays within `least` of its median does not count.
    """
    ramp = np.linspace(-1, 1, len(error))
    error = error - np.median(error)
    # A few large transients must neither hide a steady cycle nor pass for one.
    bound = 2 * np.quantile(np.abs(error), 0.8)
    if bound <= least:
        return Oscillation(False)
    error = np.clip(error, -bound, bound)
    error = error - ramp * (error @ ramp) / (ramp @ ramp)
    sharp = _judge(error, uneven_too=True)
    if sharp.found is False and (smooth := _judge(moving_means(error, 5), uneven_too=False)).found:
        return smooth  # it was buried in noise
    return sharp


def _judge(error: Floats, uneven_too: bool) -> Oscillation:
    count = len(error)
    covariance = (autocovariance(error) * count / np.arange(count, 0, -1))[: count // 2]
    if covariance[0] == 0:
        return Oscillation(False)
    alike = covariance / covariance[0]
    crossings = _crossings(alike)
    if len(crossings) < 3:
        is_slow = alike[: count // (8 * _LEAST_CYCLES)].min() > _LEAST_SWING
        return Oscillation(None if is_slow else False)
    down, up, down_again = np.ceil(crossings[:3]).astype(int)
    trough, peak = -alike[down:up].min(), alike[up:down_again].max()
    period = _period(crossings)
    cycles, swing = count / period, (trough + peak) / 2
    if swing < _LEAST_SWING or peak < _LEAST_SWING / 2:
        if not uneven_too or trough < _LEAST_SWING or period < _SHORTEST_UNEVEN:
            return Oscillation(False)
        # Cycles of uneven length, as a sticking valve makes, blur the peak but leave the trough.
        cycles, swing = _count_cycles(moving_means(error, down // 2 + 1)), trough
        period = count / max(cycles, 1)
    if cycles < _LEAST_CYCLES or swing * np.sqrt(cycles) < _SWING_BY_CHANCE:
        return Oscillation(None)
    if not _persists(error, down + int(alike[down:up].argmin())):
        return Oscillation(False)
    return Oscillation(True, period, float(np.sqrt(2 * swing * covariance[0])))


def _persists(error: Floats, half_period: int) -> bool:
    """One transient that rings can outweigh all the rest, but is over within a quarter."""
    opposition = -error[half_period:] * error[:-half_period]
    quarters = sorted(part.mean() for part in np.array_split(opposition, 4))
    return bool(quarters[-2] > 0.15 * quarters[-1])


def _count_cycles(error: Floats) -> float:
    error = error - error.mean()
    return np.count_nonzero(np.diff(error[np.abs(error) > 0.5 * error.std()] > 0)) / 2


def _crossings(alike: Floats) -> Floats:
    """The lags at which it passes through zero, leaving out the flicker of noise about zero."""
    clear = np.flatnonzero(np.abs(alike) > 0.05)
    turns = np.flatnonzero(np.diff(alike[clear] > 0))
    before, after = clear[turns], clear[turns + 1]
    return np.asarray(before + (after - before) * alike[before] / (alike[before] - alike[after]))


def _period(crossings: Floats) -> float:
    """From as many of the first crossings as are regular."""
    periods = (crossings[2:] - crossings[:-2])[:8]
    regular = np.logical_and.accumulate(np.abs(periods / periods[0] - 1) < 0.2)
    return float(periods[regular].mean())
