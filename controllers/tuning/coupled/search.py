"""The PI gains with the least integrated error, within a limit on the whole system's Ms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from controllers.analysis.systems.margins import balancing
from controllers.arrays import Floats
from controllers.tuning.coupled import limits
from controllers.tuning.coupled.structure import Structure
from controllers.tuning.coupled.sweep import Sweep, frequencies, peaks
from controllers.tuning.coupled.transients import Transients, horizon_of

_UNSTABLE = 1e4
_MS_IN_MANUAL = 4.0
"""For the loops that are left when one is in manual."""
_CRAWL = 3000
"""A settling time, in radians of the slowest crossover that the elements alone would allow."""
_REACH = 9.0
"""Of each gain from its start, in powers of e."""


@dataclass(frozen=True)
class Aim:
    ms: float
    balanced: bool
    """Whether `ms` is with the PVs' units balanced out."""
    load_weight: float
    """From 0, for setpoint steps alone, to 1, for loads alone."""
    fastest: float = math.inf
    """A limit on every crossover, in rad/s."""
    spare: tuple[int, ...] = ()
    """Loops without any one of which the others must stay stable."""


class Found(NamedTuple):
    gains: Floats
    ms: float
    """On the search's own frequencies."""
    errors: Floats
    """For each loop that was tuned, the logarithm of its weighted IAE."""


class Search:
    """Tunes the loops of one `level`, while those with `fixed` gains are closed."""

    def __init__(self, structure: Structure, level: Sequence[int], fixed: Floats) -> None:
        self._structure, self._level, self._fixed = structure, list(level), fixed
        self._closed = sorted({*level, *np.flatnonzero(fixed[1]).tolist()})
        self._omega = frequencies(structure)
        self._sweep = Sweep(structure, 1j * self._omega)
        self._fine = Sweep(structure, 1j * frequencies(structure, 5))
        self._seen = self._sweep.seen_by(fixed)[:, level]
        middle = np.exp(np.log(structure.speeds[level]).mean())
        response = structure.plant(np.array([0.5j * middle]))[0, level]
        self._pv_scales, self._valve_scales = limits.unit_scales(response)

    def start(self, aim: Aim) -> Floats | None:
        """Stable gains, with a moderate Ms if there are such; None if none are found."""
        best, least = None, math.inf
        for gains in self._starts(aim):
            if self._is_stable(gains, aim):
                ms = self._peaks(self._sweep, gains, balanced=True).max()
                if ms < 0.95 * least:
                    best, least = gains, ms
                if ms < max(aim.ms, 1.3):
                    break
        return best

    def tuned(self, aim: Aim, near: Floats | None = None) -> Found | None:
        """From `near`, which must be stable, or else from starts of its own."""
        if (start := self.start(aim) if near is None else near) is None:
            return None
        found, structure = self.best(aim, start), self._structure
        speed = min(structure.speeds[self._level].min(), aim.fastest)
        if near is not None or horizon_of(structure, found.gains) * speed < _CRAWL:
            return found
        # A search that has all but stopped a loop has often met a poor local minimum.
        others = [self._shaped(speeds) for speeds in self._speeds_to_try(aim)]
        stable = [each for each in others if self._is_stable(each, aim)]
        count = min(len(stable), 3 if len(self._level) < 5 else 1)
        picks = np.linspace(0, len(stable) - 1, count + 2)[1:-1].round().astype(int)
        results = [found, *(self.best(aim, stable[k]) for k in picks)]
        return min(results, key=lambda x: (max(x.ms, 1.002 * aim.ms), x.errors.mean()))

    def best(self, aim: Aim, start: Floats) -> Found:
        """From stable gains. The result is stable, but beyond `aim.ms` if that cannot be met."""
        gains, target = start, aim.ms
        for attempt in range(6):
            horizon = horizon_of(self._structure, gains)
            transients = Transients(self._structure, 2 * horizon, 192, 8)
            gains = self._descend(replace(aim, ms=target), gains, transients)
            seen = self._peaks(self._sweep, gains, aim.balanced).max()
            sizes = self._peaks(self._fine, gains, aim.balanced)
            if missed := sizes.max() > 1.001 * max(seen, aim.ms):
                self._omega = np.union1d(self._omega, self._fine.s.imag[sizes > seen])
                self._sweep = Sweep(self._structure, 1j * self._omega)
            # The balance of the units moves with the gains, and a descent holds it still.
            over = aim.balanced and seen > 1.001 * aim.ms
            if over and attempt and seen < 1.1 * aim.ms:
                target = 1 + (target - 1) * ((aim.ms - 1) / (seen - 1)) ** 1.5
            rescale = over or (aim.balanced and not attempt)
            if not (missed or rescale or horizon_of(self._structure, gains) > 2 * horizon):
                break
        return Found(gains, float(sizes.max()), self._errors(gains, aim, transients)[0])

    def _starts(self, aim: Aim) -> Iterator[Floats]:
        speeds = list(self._speeds_to_try(aim))
        yield from map(self._shaped, speeds)
        # A slow loop keeps a proportional gain, which large cross effects may not bear. On a
        # stable plant that is decoupled at rest, gains that are both small enough always hold.
        for n in range(1, 11):
            gains = self._shaped(speeds[0])
            gains[:, self._level] /= 4**n
            yield gains

    def _speeds_to_try(self, aim: Aim) -> Iterator[Floats]:
        speeds = np.minimum(self._structure.speeds[self._level], aim.fastest)
        lags = self._lags()
        for k, late in enumerate((lags > math.radians(130)).T):
            late[: np.argmin(late)] = False
            speeds[k] = min(speeds[k], self._omega[late.argmax()] if late.any() else math.inf)
        ranks = np.argsort(np.argsort(-speeds))
        yield from (speeds / 1.6**n for n in range(1, 16))
        # Loops that fight at one speed may be stable if each is much slower than the one before.
        for order in ranks, ranks.max() - ranks:
            yield from (speeds / 2**n / (1 + n / 2) ** order for n in range(1, 9))

    def _lags(self) -> Floats:
        angles = np.angle(self._seen)
        angles[0] -= 2 * np.pi * (angles[0] > np.pi / 4)
        return np.asarray(-np.unwrap(angles, axis=0))

    def _shaped(self, speeds: Floats) -> Floats:
        """Each loop alone crosses over at its speed, with a phase margin near 75°."""
        at = np.searchsorted(self._omega, speeds), np.arange(len(speeds))
        own = (math.radians(105) - self._lags()[at]).clip(math.radians(8), math.radians(80))
        gains = self._fixed.copy()
        gains[:, self._level] = [np.cos(own), np.sin(own) * speeds] / abs(self._seen[at])
        return gains

    def _is_stable(self, gains: Floats, aim: Aim) -> bool:
        return all(self._sweep.is_stable(gains * mask) for mask in self._masks(aim))

    def _masks(self, aim: Aim) -> list[Floats]:
        count = self._fixed.shape[1]
        return [np.ones(count), *(1 - np.eye(count)[k] for k in aim.spare)]

    def _peaks(self, sweep: Sweep, gains: Floats, balanced: bool) -> Floats:
        return peaks(sweep.closed(gains).sensitivity[:, self._closed][:, :, self._closed], balanced)

    def _descend(self, aim: Aim, start: Floats, transients: Transients) -> Floats:
        """By sequential quadratic programming, in the logarithms of the gains.

        The last variable is the excess over the limits, which has a price too high to pay unless
        they cannot be met.
        """
        from scipy.optimize import minimize

        level, closed = self._level, self._closed
        price = 20 + 10 / (aim.ms - 1)
        cases = []
        for number, mask in enumerate(self._masks(aim)):
            sensitivity = self._sweep.closed(start * mask).sensitivity[:, closed][:, :, closed]
            scales = balancing(sensitivity) if aim.balanced or number else 1.0
            cases.append((mask, scales, _MS_IN_MANUAL if number else aim.ms))
        caps = np.minimum(self._structure.fastest[level], aim.fastest)
        at_cap = abs(Sweep(self._structure, 1j * caps).seen_by(self._fixed)[:, level].diagonal())
        kept = [math.inf, start]

        def gains_of(x: Floats) -> Floats:
            gains = start.copy()
            gains[:, level] *= np.exp(x[:-1].reshape(2, -1))
            return gains

        @lru_cache(maxsize=2)
        def room(key: bytes) -> tuple[Floats, Floats]:
            gains = gains_of(np.frombuffer(key))
            parts = [self._room(gains * mask, scales, ms) for mask, scales, ms in cases]
            squares = (gains[:, level] * at_cap / [np.ones_like(caps), caps]) ** 2
            shares = squares / squares.sum(axis=0)
            parts.append((-np.log(squares.sum(axis=0)) / 2, -np.hstack([*map(np.diag, shares)])))
            values, slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
            return values, np.column_stack([slopes, np.full(len(values), 1 / price)])

        def cost(x: Floats) -> tuple[float, Floats]:
            if not self._is_stable(gains := gains_of(x), aim):
                return _UNSTABLE, np.zeros(len(x))
            errors, slope = self._errors(gains, aim, transients)
            merit = errors.mean() + price * max(0.0, -room(x.tobytes())[0].min() - 2e-4)
            if merit < kept[0]:
                kept[:] = merit, gains
            return errors.mean() + x[-1], np.append(slope, 1.0)

        x = np.zeros(2 * len(level) + 1)
        x[-1] = price * max(0.0, -room(x.tobytes())[0].min())
        constraints: Any = {
            "type": "ineq",
            "fun": lambda x: room(x.tobytes())[0] + x[-1] / price,
            "jac": lambda x: room(x.tobytes())[1],
        }
        minimize(
            cost,
            x,
            jac=True,
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * (len(x) - 1) + [(0, None)],
            constraints=constraints,
            options={"maxiter": 60, "ftol": 1e-4},
        )
        return np.asarray(kept[1])

    def _room(self, gains: Floats, scales: Floats | float, ms: float) -> tuple[Floats, Floats]:
        """log(ms/σ) for the three largest singular values at each frequency, and its slopes."""
        level, closed = self._level, self._closed
        found = self._sweep.closed(gains)
        u, sizes, vh = np.linalg.svd(found.sensitivity[:, closed][:, :, closed] * scales)
        u, sizes, vh = u[:, :, :3], sizes[:, :3] + 0.01, vh[:, :3]
        rows = np.broadcast_to(scales, (len(closed),) * 2)[:, :1]
        left = u.conj().mT @ (found.left[:, closed][:, :, level] * rows)
        right = (found.right[:, level][:, :, closed] / rows.T) @ vh.conj().mT
        terms = self._sweep.terms(gains)[:, :, None, level]
        slopes = np.concatenate((left * right.mT * terms).real, axis=-1) / sizes[:, :, None]
        return np.log((ms + 0.01) / sizes).ravel(), slopes.reshape(-1, 2 * len(level))

    def _errors(self, gains: Floats, aim: Aim, transients: Transients) -> tuple[Floats, Floats]:
        """For each PV, the weighted log IAE of setpoints and loads; and their mean's slopes."""
        level, count = self._level, len(self._level)
        steps = np.append(1 / self._pv_scales, self._valve_scales)
        sums, slopes = np.zeros((count, len(steps))), np.zeros((2, count, count, len(steps)))
        for grid, sweep, weights in transients.windows:
            found = sweep.closed(gains)
            at_pvs = np.tile(np.eye(gains.shape[1])[:, level], (len(sweep.s), 1, 1))
            causes = np.concatenate([at_pvs, sweep.plant], axis=2) * steps
            responses = grid.response(np.moveaxis(found.sensitivity[:, level] @ causes, 0, -1))
            sums += abs(responses) @ weights
            # The IAE is linear in the values at s while no error changes its sign.
            pull = np.moveaxis(grid.adjoint(np.sign(responses) * weights), -1, 0)
            left = found.left[:, level][:, :, level] * sweep.terms(gains)[:, :, None, level]
            right = found.right[:, level] @ causes
            slopes -= np.einsum("tfik,fkj,fij->tkij", left, right, pull, optimize=True).real
        errors, slope = np.zeros(count), np.zeros((2, count))
        for share, part in (1 - aim.load_weight, np.s_[:count]), (aim.load_weight, np.s_[count:]):
            totals = sums[:, part].sum(axis=1)
            errors += share * np.log(totals)
            slope += share * (slopes[..., part].sum(axis=-1) / totals).mean(axis=-1)
        return errors, slope.ravel()
