"""The few numbers that the classical rules want, from a model of any order."""

import math
from dataclasses import dataclass

import numpy as np

from controllers.arrays import Complexes
from controllers.models.process import ProcessModel


@dataclass(frozen=True)
class Tangent:
    """The steepest tangent to the step response: a gain K, a dead time L and a lag T."""

    slope: float
    """K/T."""
    dead_time: float
    lag: float
    """Infinite for an integrating model."""


def tangent_of(model: ProcessModel) -> Tangent:
    lags = time_constants(model)
    if model.relative_order < 1:
        raise ValueError("the step response jumps, so it has no tangent")
    if model.integrators:
        late = lags.sum().real + (1 / model.zeros).sum().real
        return Tangent(model.gain, model.dead_time + float(late), math.inf)
    if len(lags) == 1:
        lag = float(lags[0].real)
        return Tangent(model.gain / lag, model.dead_time, lag)
    times = model.dead_time + abs(lags).sum() * np.geomspace(1e-5, 3, 4000)
    slopes = (model * ProcessModel.power(1)).step_response(times)
    at, slope = float(times[slopes.argmax()]), float(slopes.max())
    start = at - float(model.step_response(at)) / slope
    return Tangent(slope, start if start > 1e-4 * abs(lags).sum() else 0.0, model.gain / slope)


def time_constants(model: ProcessModel) -> Complexes:
    """-1/pole, from the slowest down, of a model that settles or has one integrator."""
    if not model.is_rational:
        raise ValueError("needs whole powers of s; newton and robust take any model")
    poles = model.poles
    if (poles.real > -1e-9 * abs(poles)).any() or model.integrators not in (0, 1):
        raise ValueError("needs a model that settles, or has one integrator; try robust")
    # Rounding scatters a repeated pole into a ring, and a pair this well damped is as good as real.
    lags = np.where(abs(poles.imag) < 0.1 * abs(poles), -(1 / poles).real, -1 / poles)
    return np.asarray(lags[np.argsort(-abs(lags), kind="stable")], dtype=complex)


def split_lags(model: ProcessModel, count: int) -> tuple[Complexes, Complexes]:
    """Up to `count` of the slowest time constants, with no complex pair parted, and the others."""
    lags = time_constants(model)
    if abs(lags[:count].sum().imag) > 1e-9 * abs(lags[:count]).sum():
        count -= 1
    return lags[:count], lags[count:]


def inverse_response(model: ProcessModel) -> float:
    """The dead time that stands in for the zeros in the right half-plane."""
    zeros = model.zeros
    return float((1 / zeros[zeros.real > 0]).sum().real)
