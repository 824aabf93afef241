"""Two realisations of the fractional operator s^ν."""

import math

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Floats
from controllers.models.rational import Rational

# With Tustin's rule these keep s^ν within 0.1 dB and 2° from 1e-4 to 0.1 radians a sample.
BAND_PER_SAMPLE = (1e-6, 4.0)
PAIRS = 13


def oustaloup(order: float, low: float, high: float, pairs: int) -> Rational:
    """Oustaloup's approximation of s^ν between `low` and `high` rad/s, for ν in [-1, 1].

    With r = high/low and N pairs: gain high^ν, zeros at low·r^((2k-1-ν)/2N), poles at
    low·r^((2k-1+ν)/2N), k = 1..N.

    >>> round(float(abs(oustaloup(0.5, 1e-3, 1e3, 13)(4j))), 2)
    2.0
    """
    odd = 2 * np.arange(1, pairs + 1) - 1
    zeros, poles = (-low * (high / low) ** ((odd + v) / (2 * pairs)) for v in (-order, order))
    return Rational(tuple(zeros), tuple(poles), high**order)


def fractional_power(order: float, period: float) -> Rational:
    """s^order for a loop sampled every `period` seconds, for an order in (-2, 2).

    Whole powers are exact. Any integral holds one true integrator, since a band-limited filter
    alone would leave an offset.
    """
    whole = -1 if order < 0 else math.floor(order)
    exact = Rational(poles=(0,)) if whole < 0 else Rational(zeros=(0,) * whole)
    if order == whole:
        return exact
    low, high = (edge / period for edge in BAND_PER_SAMPLE)
    return exact * oustaloup(order - whole, low, high, PAIRS)


def grunwald_letnikov(
    signal: ArrayLike, order: float, period: float, memory: int | None = None
) -> Floats:
    """s^ν of a sampled signal that was zero before, from its last `memory` samples (default: all).

    h^-ν · Σ b(j)·x(k-j), with b(0) = 1 and b(j) = (1 - (1+ν)/j)·b(j-1).

    >>> grunwald_letnikov([0, 1, 4, 9], order=1, period=1)
    array([0., 1., 3., 5.])
    """
    samples = np.asarray(signal, dtype=float)
    if memory is not None and memory < 1:
        raise ValueError("memory must be at least one sample")
    lags = np.arange(1, min(memory or samples.size, samples.size))
    weights = np.cumprod(np.append(1.0, 1 - (1 + order) / lags))
    return np.asarray(np.convolve(samples, weights)[: samples.size] / period**order, dtype=float)
