"""Many dead times, stepped as one array."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.state import Stateful

_MOST_STRIDES = 16


class DelayLine(Stateful):
    """A ring of samples a column. A delay between two samples is interpolated."""

    state = "_samples", "_newest"

    def __init__(self, delays: Sequence[float]) -> None:
        """In periods."""
        self._fraction, whole = np.modf(np.round(delays, 9))
        self._length = whole.astype(np.intp) + 2
        self._columns = np.arange(len(delays))
        self._samples = np.zeros((self._length.max(), len(delays)))
        self._newest = np.zeros(len(delays), dtype=np.intp)

    def fill(self, which: Flags, values: Floats) -> None:
        """As if these had had their values for ever."""
        self._samples[:, which] = values[which]

    def newest(self) -> Floats:
        return np.asarray(self._samples[self._newest, self._columns])

    def ago(self, columns: Indexes, periods: Indexes) -> Floats:
        """The samples of so many periods before the newest, which must be within their delay."""
        places = (self._newest[columns] - periods) % self._length[columns]
        return np.asarray(self._samples[places, columns])

    def rewrite(self, values: Floats, earlier: Indexes | None = None) -> None:
        """Replace the newest samples, and so many `earlier` ones."""
        ago = 0 if earlier is None else np.minimum(np.arange(earlier.max() + 1)[:, None], earlier)
        self._samples[(self._newest - ago) % self._length, self._columns] = values

    def step(self, values: Floats, periods: int = 1) -> Floats:
        """Samples that were skipped lie on a straight line to these values."""
        samples, columns = self._samples, self._columns
        if periods > 1:
            ago = np.minimum(np.arange(min(periods, len(samples)))[:, None], self._length - 1)
            line = values + (samples[self._newest, columns] - values) * ago / periods
            samples[(self._newest + periods - ago) % self._length, columns] = line
        self._newest = (self._newest + periods) % self._length
        samples[self._newest, columns] = values
        older, newer = (samples[(self._newest + n) % self._length, columns] for n in (1, 2))
        delayed: Floats = newer + self._fraction * (older - newer)
        return delayed


def strides(periods: int) -> list[int]:
    """A gap in a few parts, so that a scan that is behind does not fall further behind."""
    stride, extra = divmod(periods, _MOST_STRIDES)
    return [stride + 1] * extra + [stride] * (_MOST_STRIDES - extra) * (stride > 0)
