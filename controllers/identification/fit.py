"""A process model from a step test, or from any record in which the input moves."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Floats
from controllers.identification.output_error import Record, fit_structure
from controllers.identification.structures import Fractional, Integrator, Lags, Structure
from controllers.models.process import ProcessModel

MAX_ORDER = 6
LEAST_SAMPLES = 10
POOR_FIT = 70.0

# From the simplest up.
_STRUCTURES: tuple[Structure, ...] = (
    Integrator("integrating", lags=0),
    Lags("fopdt", order=1),
    Integrator("integrating-lag", lags=1),
    Lags("sopdt", order=2),
    Fractional("fractional"),
)
KINDS = (*(structure.kind for structure in _STRUCTURES), "rational")


class InputNeverMovesError(ValueError):
    """The record holds no cause for what the output does."""


@dataclass(frozen=True)
class Fit:
    kind: str
    model: ProcessModel
    fit_percent: float
    """100·(1 - ‖y - ŷ‖/‖y - mean y‖)"""
    parameters: dict[str, float]
    """`gain` and `dead_time`; by kind, `time_constant`, `time_constant_2`, `damping`, `alpha`."""
    output: Floats = field(repr=False, compare=False)
    """The model's, at the record's times; NaN where the record has no good sample."""


@dataclass(frozen=True)
class Identification:
    best: Fit
    """The simplest that fits about as well as the closest."""
    fits: tuple[Fit, ...]
    """All that were tried, from the simplest up."""
    warnings: tuple[str, ...]


def identify(
    time: ArrayLike,
    u: ArrayLike,
    y: ArrayLike,
    kind: str | None = None,
    *,
    order: int | None = None,
    zeros: int | None = None,
    input_before: float | None = None,
) -> Identification:
    """Fit models from input `u` to output `y`, by least squares on the simulated output.

    `time` rises, evenly or not. The input holds between samples, and NaN marks a bad sample. The
    process is taken to be at rest at the start, with its input at `input_before` or else at its
    first value. `order`, and optionally `zeros`, ask for a rational model.

    >>> time = np.arange(100.0)
    >>> y = 20 + 6 * (1 - np.exp(-np.maximum(time - 12.5, 0) / 15))
    >>> found = identify(time, 3 * (time >= 10), y).best
    >>> print(found.kind, f"{found.model:.3}")
    fopdt 2*exp(-2.5*s)/(15*s+1)
    """
    structures = structures_for(kind, order, zeros)
    time, u, y = (np.asarray(each, dtype=float) for each in (time, u, y))
    record = _record_of(time, u, y, input_before)
    spread = np.linalg.norm(record.measured - record.measured.mean())
    fits = []
    for structure in structures:
        point, coefficients, simulated, cost = fit_structure(structure, record)
        if not coefficients.any():
            raise ValueError("the output does not respond to the input")
        model = replace(structure.model(point[1:], coefficients), dead_time=float(point[0]))
        parameters = {"gain": float(coefficients[0]), **structure.parameters(point[1:])}
        parameters["dead_time"] = model.dead_time
        output = np.full(len(time), np.nan)
        output[np.isfinite(u + y)] = simulated
        percent = float(100 * (1 - math.sqrt(cost) / spread))
        fits.append(Fit(structure.kind, model, percent, parameters, output))
    closest = max(fit.fit_percent for fit in fits)
    # A point of fit matters little at 80 %, but at 99 % it doubles the residual.
    allowance = min(1.0, 0.1 + (100 - closest) / 4)
    best = next(fit for fit in fits if fit.fit_percent >= closest - allowance)
    return Identification(best, tuple(fits), tuple(_warnings(best, record)))


def structures_for(kind: str | None, order: int | None, zeros: int | None) -> list[Structure]:
    if kind is not None and kind not in KINDS:
        raise ValueError(f"the kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if order is None and zeros is None and kind != "rational":
        return [structure for structure in _STRUCTURES if kind in (None, structure.kind)]
    if kind not in (None, "rational"):
        raise ValueError(f"an order and zeros go with the kind rational, not with {kind}")
    if order is None or not 1 <= order <= MAX_ORDER:
        raise ValueError(f"a rational model needs an order from 1 to {MAX_ORDER}")
    if zeros is not None and not 0 <= zeros < order:
        raise ValueError(f"a model of order {order} has from 0 to {order - 1} zeros")
    return [Lags("rational", order, count) for count in range(order) if zeros in (None, count)]


def _record_of(time: Floats, u: Floats, y: Floats, input_before: float | None) -> Record:
    if time.ndim != 1 or not time.shape == u.shape == y.shape:
        raise ValueError("time, input and output must be lists of one length")
    if not np.isfinite(time).all() or (np.diff(time) <= 0).any():
        raise ValueError("time must rise from each sample to the next")
    known, good = np.isfinite(u), np.isfinite(u) & np.isfinite(y)
    if good.sum() < LEAST_SAMPLES:
        raise ValueError(f"it takes {LEAST_SAMPLES} good samples, and there are {good.sum()}")
    if input_before is not None and not abs(input_before) < 1e30:
        raise ValueError("the input before the record must be a finite number")
    moves = np.diff(u[known], prepend=u[known][0] if input_before is None else input_before)
    moved = (moves != 0) & (time[known] < time[good][-1])
    if not moved.any():
        raise InputNeverMovesError(f"the input never moves from {u[known][0]:g}")
    if np.ptp(y[good]) == 0:
        raise ValueError(f"the output never moves from {y[good][0]:g}")
    return Record(time[known][moved], moves[moved], time[good], y[good])


def _warnings(fit: Fit, record: Record) -> list[str]:
    if fit.fit_percent < POOR_FIT:
        return [
            f"the fit is poor ({fit.fit_percent:.0f} %): the process may not have been at rest at "
            "the start, or noise and disturbances may outweigh the input's moves"
        ]
    model = fit.model
    if model.integrators:
        return []
    lag = fit.parameters["time_constant"] ** (1 / fit.parameters.get("alpha", 1))
    if record.span < model.dead_time + 2 * lag:
        return ["the record ends long before the model settles, so its gain is an extrapolation"]
    if model.dead_time + lag < record.step:
        return ["the process responds within one sample, so only its gain is known; sample faster"]
    return []
