"""Small operations on evenly sampled signals."""

import numpy as np

from controllers.arrays import Floats


def moving_means(values: Floats, size: int) -> Floats:
    """Element k is the mean of values[k : k + size]."""
    sums = np.concatenate([[0.0], np.cumsum(values)])
    return np.asarray((sums[size:] - sums[:-size]) / size)


def autocovariance(values: Floats) -> Floats:
    """At every lag, each divided by the whole length, which keeps it positive definite."""
    size = 1 << (2 * len(values) - 1).bit_length()
    power = np.abs(np.fft.rfft(values - values.mean(), size)) ** 2
    return np.asarray(np.fft.irfft(power)[: len(values)] / len(values), dtype=float)
