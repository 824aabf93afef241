"""How much of a fit may be noise, when the noise is slow as well as white.

The spectrum is taken as σ²·(1 + h/(1 + (ω/ω0)²)^m). A fit absorbs much of the slow noise, so its
residual looks too quiet. The restricted likelihood (Patterson and Thompson, 1971) allows for that.
A record holds few slow cycles, so spectra are averaged by their likelihood instead of picking one.
"""

import numpy as np
from scipy import fft

from controllers.arrays import Floats
from controllers.identification.matrix.row import orthonormal, without

_BANDS = 40
_MOST_IN_ONE_WAVE = 0.5  # of the whole residual's energy
# No record is taken to be cleaner than this share of its spread: a simulation's has no noise.
_FLOOR = 1e-4


class Noise:
    """From a residual, and an orthonormal basis of what the fit could absorb."""

    def __init__(self, residual: Floats, absorbed: Floats, spread: float) -> None:
        count = len(residual)
        # The cosine transform leaves stationary noise, and a random walk, nearly uncorrelated.
        edges = np.unique(np.append(0, np.geomspace(1, count, _BANDS).round())).astype(int)
        columns = fft.dct(np.vstack([absorbed, residual / spread]), norm="ortho")
        grams = np.array([band @ band.T for band in np.split(columns, edges[1:-1], axis=1)])
        widths = np.diff(edges)
        grams[:, -1, -1] += _FLOOR**2 * widths / count
        shapes, prior = _shapes((edges[:-1] + edges[1:] - 1) / 2, count)
        weighted = np.tensordot(1 / shapes, grams, 1)
        pivots = np.diagonal(np.linalg.cholesky(weighted), axis1=1, axis2=2) ** 2
        spare = max(count - len(absorbed), 3)
        deviance = np.log(shapes) @ widths + np.log(pivots[:, :-1]).sum(axis=1)
        deviance += spare * np.log(pivots[:, -1])
        weights = prior * np.exp((deviance.min() - deviance) / 2)
        levels = spread**2 * pivots[:, -1] / (spare - 2)
        spectrum = (weights * levels) @ shapes / weights.sum()
        # A model's own misfit is smooth, and would be extrapolated to a drift of any size.
        most = _MOST_IN_ONE_WAVE * spread**2 * grams[:, -1, -1].sum()
        self._spectrum = np.repeat(np.minimum(spectrum, most), widths)

    def covariance(self, rows: Floats) -> Floats:
        """Of the noise's products with these rows."""
        waves = fft.dct(rows, norm="ortho")
        return np.asarray((waves * self._spectrum) @ waves.T)

    def evidence(self, effect: Floats, residual: Floats, free: Floats) -> float:
        """How much of `residual` a multiple of `effect` explains beyond `free`, once whitened."""
        waves = fft.dct(np.vstack([effect, residual, free]), norm="ortho") / np.sqrt(self._spectrum)
        own, left = without(orthonormal(waves[2:]), waves[:2])
        return float((own @ left) ** 2 / max(own @ own, 1e-300))

    def along(self, direction: Floats) -> float:
        """The variance of the noise in that direction."""
        return float(self.covariance(direction[None])[0, 0] / max(direction @ direction, 1e-300))


def _shapes(waves: Floats, count: int) -> tuple[Floats, Floats]:
    """Spectra at these numbers of half waves in the record, and their prior weights."""
    corners = np.geomspace(1, count / 2, 12)[:, None, None]
    heights = np.geomspace(0.5, 1e9, 28)[:, None]
    slow = [heights / (1 + (waves / corners) ** 2) ** order for order in (1, 2)]
    shapes = np.vstack([np.zeros(len(waves)), np.reshape(slow, (-1, len(waves)))]) + 1
    return shapes, np.append(len(shapes) / 4, np.ones(len(shapes) - 1))
