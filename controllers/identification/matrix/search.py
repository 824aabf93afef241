"""Finds the elements of one output: first the closest fit, then the simplest that is as good."""

import itertools
from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats
from controllers.identification.matrix.noise import Noise
from controllers.identification.matrix.row import Row, RowFit, Term, orthonormal
from controllers.identification.matrix.scan import Scan
from controllers.identification.structures import Integrator, Structure

# What a fit must gain, in variances of the noise. Chance alone gains about one for each parameter,
# and more for a whole element, whose dead time and lag are searched.
DETECTED = 25.0
_FOR_A_RICHER_KIND = 10.0
# On clean data anything is significant. These are shares of the output and of the element's effect.
NEGLIGIBLE_EFFECT = 1e-3
_NEGLIGIBLE_DETAIL = 4e-3

_SKETCH_ROWS = 700
_SAMPLES_A_LAG = 6
_SWEEPS = 4


def fit_row(row: Row, structures: Sequence[Structure]) -> RowFit:
    """`structures` are those that an element may have, from the simplest up."""
    size = len(row.time) // _SKETCH_ROWS
    while True:
        search = _Search(row.averaged(size), structures)
        fit = search.rough()
        # Averaging must not blur the quickest element that stands out.
        clear = (x for j, x in fit.terms.items() if fit.size(j) ** 2 > fit.cost / 4)
        samples = [x.lag / x.channel.step for x in clear if x.lag]
        if size < 2 or min(samples, default=np.inf) >= _SAMPLES_A_LAG:
            break
        size = min(size // 2, int(size * min(samples) / _SAMPLES_A_LAG))
        if len(row.time) > 20_000 * max(size, 1):
            size = len(row.time) // 20_000
            search = _Search(row.averaged(size), structures)
            fit = search.rough()
            break
    fit = search.simplest(search.detailed(fit))
    return fit.on(row).refined(15)


def noise_of(fit: RowFit) -> Noise:
    return Noise(fit.residual, fit.freedom(), fit.row.spread)


class _Search:
    def __init__(self, row: Row, structures: Sequence[Structure]) -> None:
        self._row, self._structures = row, structures
        self._plainest = structures[:2] if len(structures) > 2 else structures[:1]
        self._scans = {j: Scan(channel) for j, channel in row.channels.items()}
        self._tried: dict[tuple[int, Structure], Term] = {}

    def rough(self) -> RowFit:
        """With the plainest kinds, from the better of two starts."""
        start = min(self._one_by_one(), self._each_alone(), key=self._score)
        return self.closest(start, self._plainest)

    def _one_by_one(self) -> RowFit:
        """Each time, the input that explains most of what is left. It suits busy inputs."""
        fit = RowFit(self._row, {})
        while left := [j for j in self._scans if j not in fit.terms]:
            free = fit.freedom()
            added = (self._start(j, self._plainest, free) for j in left)
            ((j, term),) = min(added, key=_cost).terms.items()
            if self._score(more := fit.replaced(j, term).refined(4)) > self._score(fit):
                break
            fit = more
        return fit.refined()

    def _each_alone(self) -> RowFit:
        """Each input while the others may have any smooth response. It suits steps that overlap."""
        terms: dict[int, Term] = {}
        for j in self._scans:
            others = (scan.undelayed[1::2] for k, scan in self._scans.items() if k != j)
            free = orthonormal(np.vstack([self._row.baseline, *others]))
            terms |= self._start(j, self._plainest, free).terms
        return RowFit(self._row, terms).refined()

    def closest(self, fit: RowFit, structures: Sequence[Structure]) -> RowFit:
        """Searches each element afresh in turn, while the others may shift a little."""
        for _ in range(_SWEEPS):
            before = self._score(fit)
            sizes = {j: fit.size(j) for j in fit.terms}
            for j in sorted(self._scans, key=lambda j: -sizes.get(j, 0)):
                fit = self._improved(fit, j, structures)
            if self._score(fit) > before - DETECTED:
                break
        return fit

    def detailed(self, plain: RowFit) -> RowFit:
        """With all kinds, unless they only trade one smooth error for another."""
        if len(self._plainest) == len(self._structures):
            return plain
        rich = self.closest(plain, self._structures)
        variance = noise_of(rich).along(plain.residual - rich.residual)
        return rich if plain.cost - rich.cost > _FOR_A_RICHER_KIND * variance else plain

    def _improved(self, fit: RowFit, j: int, structures: Sequence[Structure]) -> RowFit:
        free = fit.freedom(but=j)
        seeds = self._scans[j].best(free)
        if now := fit.terms.get(j):
            seeds.append((now.point[0], now.lag or seeds[1][1]))
        rivals = [RowFit(self._row, {}, free)]
        for structure in structures:
            if len(rivals) > 2 and not now and min(rivals, key=self._score) is rivals[0]:
                break  # richer kinds would only fit the noise better
            rivals.append(self._start(j, [structure], free, seeds).refined(12))
            self._tried[j, structure] = rivals[-1].terms[j]
        mark = self._score(RowFit(self._row, {j: now} if now else {}, free)) - 1
        better = [each for each in rivals if self._score(each) < mark and self._allows(each, j)]
        for rival in sorted(better, key=self._score)[:2]:
            changed = fit.replaced(j, rival.terms.get(j)).refined(15)
            if self._score(changed) < self._score(fit):
                return changed
        return fit

    def _start(
        self,
        j: int,
        structures: Sequence[Structure],
        free: Floats,
        seeds: Sequence[tuple[float, float]] = (),
    ) -> RowFit:
        """The best of some points near the seeds, each of which is a dead time and a lag."""
        channel, terms = self._row.channels[j], []
        seeds = seeds or self._scans[j].best(free)
        for structure, (dead_time, lag) in itertools.product(structures, seeds):
            near = [(dead_time, lag)]
            if structure not in self._structures[:2] or len(self._structures) <= 2:
                # Part of a plain element's dead time is a richer one's second lag.
                near += [(max(dead_time - lag / 2, dead_time / 3), lag * x) for x in (0.5, 1.5)]
            for late, slow in near:
                shapes = structure.starts(np.log(slow))
                terms += [Term(channel, structure, np.array([late, *x])) for x in shapes]
        if known := self._tried.get((j, structures[0])):
            terms.append(known)
        return min((RowFit(self._row, {j: term}, free) for term in terms), key=_cost)

    def _allows(self, fit: RowFit, j: int) -> bool:
        """A second-order element that outlasts the record is an integrator or a drift."""
        term = fit.terms.get(j)
        if term is None or term.structure.kind != "sopdt" or len(self._structures) == 1:
            return True
        rings = term.point[2] < 0
        return term.lag < (term.channel.span / 6 if rings else term.channel.longest_lag)

    def _score(self, fit: RowFit) -> float:
        """Schwarz's criterion. It takes the noise for white, and so errs towards detail."""
        count = len(self._row.time)
        parameters = sum(len(x.point) + len(x.responses) for x in fit.terms.values())
        floor = (NEGLIGIBLE_EFFECT * self._row.spread) ** 2
        return float(count * np.log(fit.cost + floor) + parameters * np.log(count))

    def simplest(self, fit: RowFit) -> RowFit:
        """Drops elements and detail for as long as noise, slow noise included, explains them."""
        noise = noise_of(fit)
        # The bar rises once the detail is gone, with which others could stand in for an element.
        for bar in _FOR_A_RICHER_KIND, *[DETECTED] * _SWEEPS:
            before = fit
            for j in sorted(fit.terms, key=fit.size):
                if simpler := self._simplified(fit, j, noise, bar):
                    fit, noise = simpler, noise_of(simpler)
            if fit is before and bar == DETECTED:
                break
        return fit

    def _simplified(self, fit: RowFit, j: int, noise: Noise, bar: float) -> RowFit | None:
        free, now = fit.freedom(but=j), fit.terms[j]
        alone = RowFit(self._row, {j: now}, free)

        def is_as_good(simpler: RowFit, richer: RowFit) -> bool:
            lost, variance = (
                simpler.cost - richer.cost,
                noise.along(simpler.residual - richer.residual),
            )
            least = (NEGLIGIBLE_EFFECT * self._row.spread) ** 2
            if j not in simpler.terms:
                # A close fit that rests on an element keeps it, even if a drift might do as well.
                carries = lost > 3 * richer.cost and richer.cost < (0.1 * self._row.spread) ** 2
                return lost < least or (lost < bar * variance and not carries)
            detail = (_NEGLIGIBLE_DETAIL * fit.size(j)) ** 2
            return self._allows(simpler, j) and lost < max(_FOR_A_RICHER_KIND * variance, detail)

        order = self._preferred(fit)
        for structure in [None, *order[: order.index(now.structure)]]:
            rival = RowFit(self._row, {}, free)
            if structure:
                seeds = [(now.point[0], now.lag or now.channel.span)]
                rival = self._start(j, [structure], free, seeds).refined(12)
            if is_as_good(rival, alone):
                simpler = fit.replaced(j, rival.terms.get(j)).refined()
                if is_as_good(simpler, fit):
                    return simpler
        return None

    def _preferred(self, fit: RowFit) -> list[Structure]:
        """In doubt, an element integrates only if the output's largest does."""
        order = list(self._structures)
        if len(order) > 2 and not isinstance(
            fit.terms[max(fit.terms, key=fit.size)].structure, Integrator
        ):
            order.sort(key=lambda each: (each.kind == "fractional", isinstance(each, Integrator)))
        return order


def _cost(fit: RowFit) -> float:
    return fit.cost
