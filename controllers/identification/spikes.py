"""Samples far from their neighbours, such as a historian's -9999. One can outweigh a whole test."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from controllers.arrays import Floats

_WINDOW = 7  # so up to three in a row
_SCATTERS = 10
# Shares of the signal's range: what is worth leaving out, and what no process does.
_HARMFUL = 0.2
_ABSURD = 10
_MOST_NAMED = 3


def without_spikes(
    time: Floats, inputs: Mapping[str, Floats], outputs: Mapping[str, Floats]
) -> tuple[dict[str, Floats], list[str]]:
    """All the signals with NaN for each spike, and a note for each signal that had some."""
    least = max(_true_spike(x[np.isfinite(x) & ~_spikes(x, _ABSURD)]) for x in inputs.values())
    signals, notes = {}, []
    for name, values in {**inputs, **outputs}.items():
        found = _spikes(values, _ABSURD if name in inputs else least)
        signals[name] = np.where(found, np.nan, values)
        if found.any():
            notes.append(_note(name, time[found] - time[0], values[found]))
    return signals, notes


def _true_spike(u: Floats) -> float:
    """The share of its range that an output's spike must exceed: it may answer a pulse of `u`."""
    smooth = ndimage.median_filter(u, _WINDOW, mode="nearest")
    if not len(u) or np.abs(u - smooth).max() <= _HARMFUL * np.ptp(u):
        return _HARMFUL
    return float(_ABSURD * np.ptp(u) / np.ptp(smooth)) if np.ptp(smooth) else np.inf


def _spikes(signal: Floats, share: float) -> NDArray[np.bool_]:
    """Hampel's test: the distance from the running median, against the scatter and the range."""
    found = np.isfinite(signal)
    values = signal[found]
    if len(values) < 3 * _WINDOW or share == np.inf:
        return np.zeros_like(found)
    smooth = ndimage.median_filter(values, _WINDOW, mode="mirror")
    away = np.abs(values - smooth)
    jumps = np.abs(np.diff(values, prepend=values[0]))
    # A spike makes two jumps. A third nearby is noise, or the process on the move.
    third = ndimage.rank_filter(jumps, -3, _WINDOW + 2, mode="constant")
    scatter = np.maximum(np.minimum(third, np.ptp(smooth)), np.median(jumps))
    far = away > np.maximum(_SCATTERS * scatter, share * np.ptp(smooth))
    # A coarse transmitter flickers by its least step, and what happens often is no spike.
    levels = np.unique(values)
    least_step = np.diff(levels).min() if len(levels) > 1 else 0.0
    far &= away > 2 * max(least_step, np.quantile(away, 0.95))
    found[found] = far & (np.ptp(smooth) > 0)
    return found


def _note(name: str, times: Floats, values: Floats) -> str:
    named = [f"{x:.6g} at {at:.6g} s" for at, x in zip(times[:_MOST_NAMED], values, strict=False)]
    more = f" and {len(times) - _MOST_NAMED} more" if len(times) > _MOST_NAMED else ""
    what = f"a spike in {name} is" if len(times) == 1 else f"{len(times)} spikes in {name} are"
    return f"{what} left out: {', '.join(named)}{more}"
