"""How well a valve that moves only where the output turns explains the PV.

When a stuck valve breaks free, the error turns, and the controller's output with it. So the
valve is taken to catch up with the output at each of its turning points, and to rest in between.
Passed through the best of some lags and delays, that explains part of any PV. The evidence is how
much more it explains of the record than of copies with random phases, which have the same spectra
and the same linear relation of PV and output, but no corners.
"""

from typing import NamedTuple

import numpy as np

from controllers.arrays import Complexes, Floats

# In radians of the error's typical cycle. The longest lag stands for an integrator.
_LAGS = np.array([0, 0.15, 0.4, 1, 2.5, 8, 50])
_DELAYS = np.linspace(-0.6, 2, 27)  # the output turns only after the valve has moved
_HARMONICS = 10
_COPIES = 4


class SlipFit(NamedTuple):
    slipping: float
    """The share of the PV's movement that the slipping valve explains."""
    smooth: float
    """The share that a valve explains which follows the output."""
    evidence: float
    """Zero if steps in load would do as well."""
    cycles: int


def fit_slips(pv_moves: Floats, out_moves: Floats, error: Floats) -> SlipFit:
    spare = len(error).bit_length() - 6  # a length without large prime factors transforms fast
    count = len(error) >> spare << spare
    cycles = _typical_cycles(error[-count:])
    pv, out = np.fft.rfft(pv_moves[-count:]), np.fft.rfft(out_moves[-count:])
    frequency = np.arange(len(pv)) / cycles
    high_passed = np.fft.irfft(out / (1j * frequency + 1 / 3)) * count / (2 * np.pi * cycles)
    amplitude = np.sqrt(2) * high_passed.std()

    band = slice(1, max(40, _HARMONICS * cycles))
    s = 1j * frequency[band]
    weight, lags = 1 / np.abs(s + 6), 1 / (1 + _LAGS[:, None] * s)
    delays = np.cumprod(np.tile(np.exp(-s[0] * _DELAYS), (len(s), 1)), axis=0)  # exp(-s·delay)

    def explained(target: Complexes, valve: Complexes, delays: Complexes) -> float:
        target, responses = target[band] * weight, valve[band] * weight * lags
        overlap = np.maximum(((responses * target.conj()) @ delays).real, 0).max(axis=-1)
        sizes = np.linalg.norm(responses, axis=-1) * np.linalg.norm(target)
        return min(float(np.max(overlap / np.where(sizes > 0, sizes, 1))) ** 2, 0.999)

    def by_slips(phases: Complexes) -> float:
        output = np.cumsum(np.fft.irfft(out * phases, count))
        return explained(pv * phases, np.fft.rfft(_slips(output, amplitude)), delays)

    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, (1 + _COPIES, len(pv)))
    angles[0] = angles[:, 0] = 0  # the record itself comes first, and the copies keep its trend
    slipping, *by_chance = map(by_slips, np.exp(1j * angles))
    evidence = np.log((1 - np.mean(by_chance)) / (1 - slipping)) * cycles**0.25
    evidence *= _drives_slips(np.cumsum(out_moves[-count:]), amplitude, count // cycles // 4 + 1)
    smooth = explained(pv, out, delays[:, _DELAYS > -0.01])
    return SlipFit(slipping, smooth, float(evidence), cycles)


def _drives_slips(out: Floats, turn: float, reach: int) -> bool:
    """The output runs up to a slip and away from it; a step in load finds it at rest."""
    slips = _slips(out, turn)
    places = np.flatnonzero(slips)
    before, after = (
        slips[places] @ (out[places] - out.take(places + shift, mode="clip"))
        for shift in (-reach, reach)
    )
    return bool(len(places) >= 2 and before > after / 2)


def _typical_cycles(error: Floats) -> int:
    """The median frequency of what stands out from the noise, in cycles per record."""
    clipped = np.clip(error, *np.quantile(error, [0.03, 0.97]))
    power = np.abs(np.fft.rfft(clipped - error.mean())) ** 2
    power = np.maximum(power - 3 * np.median(power[len(power) // 2 :]), 0)
    return max(2, int(np.searchsorted(np.cumsum(power), power.sum() / 2)))


def _slips(out: Floats, turn: float) -> Floats:
    """Zero, but where the output turns back by `turn`: there, its change since it last did."""
    places = np.flatnonzero(np.concatenate([[True], np.diff(np.diff(out) > 0), [True]]))
    while True:
        # As in rainflow counting: a small swing between two larger ones is only a wiggle.
        swings = np.abs(np.diff(out[places]))
        inner = swings[1:-1]
        wiggles = np.flatnonzero((inner < turn) & (inner <= swings[:-2]) & (inner < swings[2:]))
        if not wiggles.size:
            break
        places = np.delete(places, np.concatenate([wiggles + 1, wiggles + 2]))
    slips = np.zeros(len(out))
    slips[places[1:-1]] = np.diff(out[places[:-1]]) * (np.minimum(swings[:-1], swings[1:]) > turn)
    return slips
