"""Tries every dead time of an element at once, since the cost has a minimum at many of them."""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from controllers.arrays import Complexes, Floats
from controllers.identification.matrix.row import Channel, without
from controllers.identification.structures import Integrator, Lags

_LAG, _RAMP = Lags("fopdt", order=1), Integrator("integrating", lags=0)
_LAGS = 11


class Seeds(NamedTuple):
    """Where to start: a dead time and a lag, for an element that settles and one that does not."""

    lag: tuple[float, float]
    integrator: tuple[float, float]


class Scan:
    """An input's responses through first-order lags and an integrator, on an even grid.

    Delaying one shifts it along the grid, so a correlation gives its cost at all dead times.
    """

    def __init__(self, channel: Channel) -> None:
        count = min(max(round(channel.span / channel.step), 8), 2 * len(channel.time))
        grid, self._step = np.linspace(0, channel.span, count + 1, retstep=True)
        self._size = fft.next_fast_len(2 * len(grid), real=True)
        self._shifts = int(channel.longest_dead_time / self._step) + 1
        self._measured = channel.measured
        self._lags = np.geomspace(self._step / 2, channel.span, _LAGS)
        steps = [_LAG.steps(np.log([lag]), grid) for lag in self._lags]
        steps.append(_RAMP.steps(np.empty(0), grid / channel.span))
        moves = channel.moves @ self._onto_grid(channel.moved_at - channel.moved_at[0], count)
        spectra = fft.rfft(np.vstack(steps), self._size) * fft.rfft(moves, self._size)
        responses = fft.irfft(spectra, self._size)[:, : len(grid)]
        self._sampling = self._onto_grid(channel.time - channel.moved_at[0], count)
        self.undelayed: Floats = responses @ self._sampling.T
        """A rough basis for any response to this input."""
        self._spectra = fft.rfft(responses, self._size).conj()
        squares = fft.rfft(responses**2, self._size).conj()
        self._energies = self._correlations(np.ones((1, len(channel.time))), squares)[0]

    def best(self, free: Floats, longest_dead_time: float = np.inf) -> Seeds:
        """`free` is an orthonormal basis of what else may explain the output."""
        rows = np.vstack([without(free, self._measured), free])
        overlaps = self._correlations(rows, self._spectra) ** 2
        left = np.maximum(self._energies - overlaps[1:].sum(axis=0), 0)
        explained = overlaps[0] / (left + 1e-7 * self._energies[:, :1] + 1e-300)
        explained[:, np.arange(self._shifts) * self._step > longest_dead_time] = 0
        lag, shift = np.unravel_index(explained[:-1].argmax(), explained[:-1].shape)
        late = float(explained[-1].argmax() * self._step)
        return Seeds(
            (float(shift * self._step), float(self._lags[lag])),
            (late, max(late, float(self._step))),
        )

    def _correlations(self, rows: Floats, spectra: Complexes) -> Floats:
        own = fft.rfft(rows @ self._sampling, self._size)
        return np.array([fft.irfft(each * spectra, self._size)[:, : self._shifts] for each in own])

    def _onto_grid(self, times: Floats, count: int) -> sparse.csr_array:
        """Shares each time between the two nodes around it."""
        places = np.clip(times / self._step, 0, count - 1e-9)
        nodes, part = places.astype(int), places % 1
        at = np.tile(np.arange(len(times)), 2), np.append(nodes, nodes + 1)
        return sparse.csr_array((np.append(1 - part, part), at), shape=(len(times), count + 1))
