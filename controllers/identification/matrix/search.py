"""Finds the elements of one output: first the closest fit, then the simplest that is as good."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats
from controllers.identification.matrix.misfit import (
    REAL_SHARE,
    has_bursts,
    is_clean,
    slow_share,
    stands_out,
)
from controllers.identification.matrix.noise import Noise
from controllers.identification.matrix.row import Row, RowFit, Term, orthonormal
from controllers.identification.matrix.scan import Scan, Seeds
from controllers.identification.structures import Integrator, Lags, Structure

# What a fit must gain, in variances of the noise. Chance alone gains about one for each parameter,
# and more for a whole element, whose dead time and lag are searched.
DETECTED = 25.0
_FOR_A_RICHER_KIND = 10.0
# On clean data anything is significant. These are shares of the output and of the element's effect.
NEGLIGIBLE_EFFECT = 1e-3
_NEGLIGIBLE_DETAIL = 4e-3

_SKETCH_ROWS = 700
_MOST_SKETCH_ROWS = 10_000
_SAMPLES_A_LAG = 2
_SWEEPS = 4

_PARTS = 16
_WITH_A_ZERO = Lags("rational", order=2, zeros=1), Integrator("integrating-zero", lags=1, zeros=1)


def fit_row(row: Row, structures: Sequence[Structure]) -> RowFit:
    """`structures` are those that an element may have, from the simplest up.

    Misfit passes for slow noise, which hides elements, and it shifts the offset, which bends the
    others. So where much is left, the row is fitted again with an offset for each part of it.
    """
    whole = _fitted(row, structures)
    parts = min(_PARTS, len(row.time) // 20)
    if parts < 2 or is_clean(whole) or slow_share(whole) < REAL_SHARE:
        return whole
    # With a kind that was asked for, misfit is expected, and the closest fit is wanted.
    may_be_bent = len(structures) > 1 and slow_share(whole) > 2 * REAL_SHARE
    if len(whole.terms) == len(row.channels) and not may_be_bent:
        return whole
    if all(each.structure.kind != "fractional" for each in whole.terms.values()):
        # It would bend to the misfit, with a gain of any size.
        structures = [each for each in structures if each.kind != "fractional"] or structures
    parted = _fitted(Row(row.inputs, row.time, row.measured, parts=parts), structures)
    hidden = parted.terms.keys() - whole.terms.keys()
    lesser = (parted.replaced(j, None) for j in hidden)
    if any(stands_out(parted, each) or parted.cost < 0.75 * each.cost for each in lesser):
        return RowFit(parted.row, whole.on(parted.row).terms | parted.terms)
    same = parted.terms.keys() == whole.terms.keys()
    return parted if may_be_bent and same and has_bursts(parted) else whole


def _fitted(row: Row, structures: Sequence[Structure]) -> RowFit:
    size, least = len(row.time) // _SKETCH_ROWS, max(len(row.time) // _MOST_SKETCH_ROWS, 1)
    while True:
        search = _Search(row.averaged(size, coarse=True), structures)
        fit = search.rough()
        # Averaging must not blur the quickest element that stands out.
        clear = (x for j, x in fit.terms.items() if fit.size(j) ** 2 > fit.cost / 4)
        samples = min((x.lag / x.channel.step for x in clear if x.lag), default=np.inf)
        if size <= least or samples >= _SAMPLES_A_LAG:
            break
        size = max(min(size - 1, int(size * samples / _SAMPLES_A_LAG / 1.2)), least)
    fit = search.with_zeros(search.detailed(fit))
    if row.parts > 1:
        fit = search.with_small_elements(fit)
    # What blur is left would pass for detail, so the kinds are chosen on finer samples.
    finer = row.averaged(min(size, max(int(size * min(samples, 100) / 12), least)))
    fit = search.simplest(fit.on(finer).refined(15))
    return fit.on(row).refined(20, precision=0.01)


def noise_of(fit: RowFit) -> Noise:
    return Noise(fit.residual, fit.freedom(), fit.row.spread)


class _Search:
    def __init__(self, row: Row, structures: Sequence[Structure]) -> None:
        self._row, self._structures = row, structures
        self._plainest = structures[:2] if len(structures) > 2 else structures[:1]
        self._scans = {j: Scan(channel) for j, channel in row.channels.items()}
        self._tried: dict[tuple[int, Structure], Floats] = {}

    def rough(self) -> RowFit:
        """With the plainest kinds, from the best of three starts."""
        start = min(self._one_by_one(), self._each_alone(), self._all_alike(), key=self._score)
        return self.closest(start, self._plainest)

    def _all_alike(self) -> RowFit:
        """One dead time and lag for all. It avoids wrong dead times that prop each other up."""
        channels, fits = self._row.channels, []
        for lag in np.geomspace(2 / len(self._row.time), 0.1, 7) * np.ptp(self._row.time):
            for structure in self._plainest:
                point = np.array([lag / 2, *structure.starts(np.log(lag))[0]])
                terms = {j: Term(each, structure, point) for j, each in channels.items()}
                fits.append(RowFit(self._row, terms))
        return min(fits, key=_cost).refined()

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
        """Each input, with a short dead time, while the others may respond in any smooth way."""
        terms: dict[int, Term] = {}
        for j in self._scans:
            others = (scan.undelayed[1::2] for k, scan in self._scans.items() if k != j)
            free = orthonormal(np.vstack([self._row.baseline, *others]))
            seeds = self._scans[j].best(free, self._row.channels[j].span / 20)
            terms |= self._start(j, self._plainest, free, seeds).terms
        return RowFit(self._row, terms).refined()

    def closest(self, fit: RowFit, structures: Sequence[Structure]) -> RowFit:
        """Searches each element afresh in turn, while the others may shift a little."""
        for _ in range(_SWEEPS):
            before = self._score(fit)
            sizes = {j: fit.size(j) for j in fit.terms}
            for j in sorted(self._scans, key=lambda j: -sizes.get(j, 0)):
                fit = self._improved(fit, j, structures)
            fit = fit.refined()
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

    def with_zeros(self, fit: RowFit) -> RowFit:
        """With an inverse response or a lead, if that takes away most of a slow residual."""
        if len(self._plainest) == len(self._structures) or self._structures[0].kind == "rational":
            return fit
        if self._row.parts > 1 or is_clean(fit):
            return fit
        rich = fit
        for j in sorted(fit.terms, key=fit.size, reverse=True):
            rich = min(rich, self._with_a_zero(rich, j), key=self._score)
        if slow_share(rich) > 0.8 * slow_share(fit):
            return fit
        structures = [*self._structures, *_WITH_A_ZERO]
        rich = self.closest(rich, structures)
        variance = noise_of(rich).along(fit.residual - rich.residual)
        if slow_share(rich) > slow_share(fit) / 2 or fit.cost - rich.cost < DETECTED * variance:
            return fit
        if not all(self._allows(rich, j) for j in rich.terms):
            return fit
        self._structures = structures
        return rich

    def with_small_elements(self, fit: RowFit) -> RowFit:
        """Those that stand out where the record is quiet, but are slight beside its misfit."""
        for j in sorted(self._scans.keys() - fit.terms.keys()):
            free = fit.freedom()
            seeds = self._scans[j].best(free, self._row.channels[j].span / 20)
            start = self._start(j, self._plainest, free, seeds).refined(10)
            if stands_out(more := fit.replaced(j, start.terms[j]), fit):
                fit = more
        return fit

    def _with_a_zero(self, fit: RowFit, j: int) -> RowFit:
        """A plain element hides an inverse response in its dead time, and a lead in a short lag."""
        free, now = fit.freedom(but=j), fit.terms[j]
        late, lag = self._scans[j].best(free).lag
        rivals = []
        for structure in _WITH_A_ZERO:
            lags = np.geomspace(now.channel.step, max(lag, now.channel.span / 10), 5)
            terms = (
                Term(now.channel, structure, np.array([dead_time, *shape]))
                for dead_time in late * np.array([0.1, 0.4, 0.65, 0.85, 1])
                for each in lags
                for shape in structure.starts(np.log(each))[:2]
            )
            start = min((RowFit(self._row, {j: term}, free) for term in terms), key=_cost)
            rivals.append(start.refined(10))
        best = min((x for x in rivals if self._allows(x, j)), key=self._score, default=fit)
        return fit.replaced(j, best.terms[j]).refined(8)

    def _improved(self, fit: RowFit, j: int, structures: Sequence[Structure]) -> RowFit:
        free, now = fit.freedom(but=j), fit.terms.get(j)
        seeds = self._scans[j].best(free)
        nothing, present = (RowFit(self._row, x, free) for x in ({}, {j: now} if now else {}))
        rivals = [nothing]
        for structure in structures:
            if len(rivals) > 2 and not now and min(rivals, key=self._score) is nothing:
                break  # richer kinds would only fit the noise better
            start = self._start(j, [structure], free, seeds)
            if start.cost < (nothing.cost + 3 * present.cost) / 4 or not now:
                rivals.append(start.refined(10))
                self._tried[j, structure] = rivals[-1].terms[j].point
        mark = self._score(present) - 2
        better = [each for each in rivals if self._score(each) < mark and self._allows(each, j)]
        for rival in sorted(better, key=self._score)[:2]:
            changed = fit.replaced(j, rival.terms.get(j)).refined(6)
            if self._score(changed) < self._score(fit):
                return changed
        return fit

    def _start(
        self, j: int, structures: Sequence[Structure], free: Floats, seeds: Seeds | None = None
    ) -> RowFit:
        """The best of some points near the seeds, and of any that was found before."""
        seeds, terms = seeds or self._scans[j].best(free), []
        for structure in structures:
            near = [seeds.integrator if isinstance(structure, Integrator) else seeds.lag]
            dead_time, lag = near[0]
            known = [self._tried[j, structure]] if (j, structure) in self._tried else []
            if structure.kind not in ("fopdt", "integrating") and not known:
                # Part of a plain element's dead time is a richer one's second lag.
                near += [(max(dead_time - lag / 2, dead_time / 3), lag * x) for x in (0.5, 1.5)]
            points = [[late, *x] for late, slow in near for x in structure.starts(np.log(slow))]
            terms += [
                Term(self._row.channels[j], structure, np.array(x)) for x in [*points, *known]
            ]
        return min((RowFit(self._row, {j: term}, free) for term in terms), key=_cost)

    def _allows(self, fit: RowFit, j: int) -> bool:
        """A second-order element that outlasts the record is an integrator or a drift."""
        term = fit.terms.get(j)
        if term is None or len(self._structures) == 1 or self._structures[0].kind == "rational":
            return True
        if term.structure in _WITH_A_ZERO:
            return term.lag < term.channel.span / 3
        if term.structure.kind != "sopdt":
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
        self._row, noise = fit.row, noise_of(fit)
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
        nothing, alone = RowFit(self._row, {}, free), RowFit(self._row, {j: now}, free)

        # Slow noise hides an element's size long before it hides its sharp moves.
        sharp = noise.evidence(fit.effect(j), nothing.residual, free)

        def is_as_good(simpler: RowFit, richer: RowFit) -> bool:
            lost, variance = (
                simpler.cost - richer.cost,
                noise.along(simpler.residual - richer.residual),
            )
            least = (NEGLIGIBLE_EFFECT * self._row.spread) ** 2
            if j not in simpler.terms:
                carries = _carries(now, lost, richer)
                if self._row.parts > 1 and lost > least and stands_out(fit, fit.replaced(j, None)):
                    return False
                return lost < least or (lost < bar * variance and sharp < bar and not carries)
            detail = (_NEGLIGIBLE_DETAIL * fit.size(j)) ** 2
            return self._allows(simpler, j) and lost < max(_FOR_A_RICHER_KIND * variance, detail)

        order = self._preferred(fit)
        for structure in [None, *order[: order.index(now.structure)]]:
            rival = nothing
            if structure:
                seed = now.point[0], now.lag or now.channel.span
                rival = self._start(j, [structure], free, Seeds(seed, seed))
                if rival.cost < (nothing.cost + alone.cost) / 2:
                    rival = rival.refined(12)
                    self._tried[j, structure] = rival.terms[j].point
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
            last = "fractional", *(each.kind for each in _WITH_A_ZERO)
            order.sort(key=lambda each: (each.kind in last, isinstance(each, Integrator)))
        return order


def _carries(term: Term, lost: float, fit: RowFit) -> bool:
    """A close fit that rests on an element keeps it, even if a drift might do as well."""
    close = (0.1 * fit.row.spread) ** 2
    # Less will do if the record shows its gain: otherwise it may be of any size.
    settles = term.point[0] + 3 * term.lag < term.channel.span
    if settles and not isinstance(term.structure, Integrator):
        return fit.cost < close and lost > max(fit.cost / 3, (REAL_SHARE * fit.row.spread) ** 2)
    return fit.cost < close and lost > max(3 * fit.cost, close / 2)


def _cost(fit: RowFit) -> float:
    return fit.cost
