"""The Harris index: how close a loop is to minimum-variance control."""

import numpy as np

from controllers.arrays import Floats
from controllers.health.signals import autocovariance

_ORDER = 20
_SAMPLES_PER_DELAY = 10


def harris_index(error: Floats, delay: int) -> float | None:
    """The share of the mean square error that cannot be predicted `delay` samples ahead.

    No controller can remove that share, so 1 is best. `delay` counts the hold: it is 1 without
    dead time. None if the error is constant, or the record short beside the delay.
    """
    count = len(error)
    if count < _SAMPLES_PER_DELAY * delay + 2 * _ORDER or np.ptp(error) == 0:
        return None
    covariance = autocovariance(error)
    # Every recent sample, and ever fewer of the older ones, which show a slow cycle.
    lags = np.unique(np.geomspace(1, max(count / 20, _ORDER), _ORDER + 4).astype(int)) - 1
    past, ahead = covariance[np.abs(lags[:, None] - lags)], covariance[delay + lags]
    unpredictable = covariance[0] - ahead @ np.linalg.solve(past, ahead)
    unbiased = unpredictable * count / (count - len(lags))
    return float(np.clip(unbiased / np.mean(error**2), 0, 1))
