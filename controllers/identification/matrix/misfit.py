"""Tells a residual that the model leaves from one that noise leaves.

Noise, however slow, is as restless in one part of a record as in another. The misfit from a
nonlinear valve, a clipped transmitter or an upset comes in bursts, with quiet in between.
"""

import numpy as np

from controllers.arrays import Floats
from controllers.identification.matrix.row import RowFit

REAL_SHARE = 0.03
"""Of an output's spread. A residual or an effect beyond it matters to a design."""
_STRETCHES = 80
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_BURSTS = 2.5
# Chance reaches some 30, since the dead time and the lag are searched.
_STANDS_OUT = 50.0


def slow_share(fit: RowFit) -> float:
    """The residual without its white noise, as a share of the output's spread."""
    residual = fit.unexplained
    white = max(np.sum(np.diff(residual) ** 2) / 2, len(residual) * _rounding(fit))
    return float(np.sqrt(max(float(residual @ residual - white), 0)) / fit.row.spread)


def has_bursts(fit: RowFit) -> bool:
    changes = _changes(fit.unexplained)
    return bool(np.mean(changes**2) > _BURSTS * _quiet(fit, changes))


def is_clean(fit: RowFit) -> bool:
    """Whether the residual is small, or nearly all white noise."""
    whole = np.linalg.norm(fit.unexplained) / fit.row.spread
    return bool(slow_share(fit) < max(REAL_SHARE / 3, whole / 2))


def is_misfit(fit: RowFit) -> bool:
    """Whether a real share of the output is left, and is not noise."""
    return slow_share(fit) > REAL_SHARE and (fit.row.parts > 1 or has_bursts(fit))


def stands_out(richer: RowFit, simpler: RowFit) -> bool:
    """Whether `richer` explains changes far beyond those of the residual's quiet parts."""
    left, before = _changes(richer.unexplained), _changes(simpler.unexplained)
    explained = _STRETCHES * (np.mean(before**2) - np.mean(left**2))
    return bool(explained > _STANDS_OUT * _quiet(richer, left))


def _changes(values: Floats) -> Floats:
    """From the mean of each short stretch to that of the next."""
    size, sums = max(len(values) // _STRETCHES, 1), np.append(0, values.cumsum())
    return np.asarray((sums[2 * size :] - 2 * sums[size:-size] + sums[: -2 * size]) / size)


def _quiet(fit: RowFit, changes: Floats) -> float:
    """Their variance without the bursts. A coarse transmitter is never quieter than its step."""
    least = max(_rounding(fit), (1e-3 * fit.row.spread) ** 2 / len(fit.row.time))
    return float(max(np.median(changes**2) / _MEDIAN_SQUARE, least))


def _rounding(fit: RowFit) -> float:
    """The variance that the transmitter's least step causes."""
    return float(np.diff(np.unique(fit.row.measured)).min(initial=fit.row.spread) ** 2 / 12)
