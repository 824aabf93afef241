"""How far a network is from instability: as a whole, and one loop at a time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controllers.analysis.contour import UndecidedError
from controllers.analysis.margins import Margins
from controllers.analysis.systems.network import Network
from controllers.analysis.systems.poles import poles_of
from controllers.analysis.systems.rates import closed_loop, rates_of
from controllers.arrays import Complexes, Floats, Indexes

_STEP = 0.05  # of log ω
_REFINEMENTS = 3
_BESIDE_THE_AXIS = 1j + 1e-10  # on which an undamped plant has a pole
_WIDEST = 1e6
"""No margin is sought beyond this factor, up or down."""


@dataclass(frozen=True)
class SystemMargins:
    """Of all the loops together. None stands for no limit."""

    ms: float
    """The peak singular value of the output sensitivity, in the PVs' own units."""
    ms_balanced: float
    """The same, with the PVs scaled so that each disturbs the others as much as they disturb it."""
    ms_frequency: float
    """Of `ms`, in rad/s."""
    gain: float | None
    """The factor by which the gains of all inputs may rise together."""
    gain_low: float | None
    """The factor to which they may fall."""

    def as_json(self) -> dict[str, float | None]:
        return dict(vars(self))

    def __str__(self) -> str:
        gain = "unlimited" if self.gain is None else f"{self.gain:.3g}"
        units = self.ms_balanced < 0.8 * self.ms
        balanced = f" ({self.ms_balanced:.2f} with the units balanced)" * units
        return f"Ms {self.ms:.2f}{balanced}, gain margin {gain}"


class _Edge(NamedTuple):
    """A factor on the gain that puts a pole on the axis."""

    factor: float
    x: float


def margins_of(network: Network, frequencies: Floats) -> tuple[SystemMargins, list[Margins]]:
    """For a stable network; also for each of its `pvs`, with all the other loops closed."""
    sweep = _Sweep(network, frequencies)
    for _ in range(_REFINEMENTS):
        sweep.margins()
        sweep.refine()
    whole, each = sweep.margins()
    if len(set(network.periods)) > 1:  # the sweep leaves out what a sinusoid does to its aliases
        gain, gain_low = (x and _true_edge(network, x) for x in (whole.gain, whole.gain_low))
        whole = replace(whole, gain=gain, gain_low=gain_low)
    return whole, each


class _Sweep:
    """The sensitivity at the sensors. It notes where each margin is read, to look closer there."""

    def __init__(self, network: Network, frequencies: Floats) -> None:
        self._rates, self._sensors = rates_of(network), network.sensors
        self._pvs = np.array([network.sensors.index(each) for each in network.pvs])
        self._nyquists = np.log([np.pi / float(network.periods[x]) for x in network.pvs]).round(12)
        high = np.log(np.pi / float(min(network.periods)))
        # Further down, the sensitivity is too small to invert.
        low = frequencies.min() + math.log(100)
        x = np.append(
            frequencies[(frequencies > low) & (frequencies < high)], [low, high, *self._nyquists]
        )
        self._x, self._wanted = np.zeros(0), list[int]()
        self._sensitivity = np.zeros((0, len(self._sensors), len(self._sensors)), dtype=complex)
        self._gains = np.zeros((0, len(self._sensors)), dtype=complex)
        self._add(x)
        moving = abs(np.diff(self._sensitivity.diagonal(0, 1, 2), axis=0)).max(axis=1) > 0.01
        self._add(np.arange(high, self._x[moving.argmax()] - 2, -_STEP).clip(low))

    def margins(self) -> tuple[SystemMargins, list[Margins]]:
        output = self._sensitivity[:, self._pvs[:, None], self._pvs]
        ms, ms_x = self._peak(_largest_gain(output))
        rise, fall = self._edges(self._gains)
        whole = SystemMargins(
            ms=ms,
            ms_balanced=self._peak(_largest_gain(output * balancing(output).astype(complex)))[0],
            ms_frequency=math.exp(ms_x),
            gain=rise and rise.factor,
            gain_low=fall and fall.factor,
        )
        # Above its own Nyquist frequency, a loop only repeats itself.
        own = zip(output.diagonal(0, 1, 2).T, self._nyquists, strict=True)
        return whole, [self._of_loop(each[self._x <= nyquist]) for each, nyquist in own]

    def refine(self) -> None:
        at, self._wanted = np.unique(self._wanted), []
        before, after = self._x[(at - 1).clip(0)], self._x[(at + 1).clip(max=len(self._x) - 1)]
        self._add(np.linspace(before, after, 9)[1:-1].ravel())

    def _add(self, x: Floats) -> None:
        if not (x := np.setdiff1d(x.round(12), self._x)).size:
            return
        added = closed_loop(self._rates, self._sensors, _BESIDE_THE_AXIS * np.exp(x))
        order = np.argsort(x := np.append(self._x, x))
        self._x = x[order]
        self._sensitivity = np.concatenate([self._sensitivity, added])[order]
        self._gains = np.concatenate(
            [self._gains, _loop_gain(np.asarray(np.linalg.eigvals(added)))]
        )[order]

    def _peak(self, sizes: Floats) -> tuple[float, float]:
        self._wanted.append(at := int(sizes.argmax()))
        return float(sizes[at]), float(self._x[at])

    def _of_loop(self, sensitivity: Complexes) -> Margins:
        gain = _loop_gain(sensitivity)
        rise, fall = self._edges(gain[:, None])
        sizes = np.log(abs(gain) + 1e-300)
        steps = np.flatnonzero(np.diff(sizes > 0))
        share = sizes[steps] / (sizes[steps] - sizes[steps + 1])
        crossovers = np.exp(self._between(steps, share))
        spare = np.angle(-(gain[steps] + share * (gain[steps + 1] - gain[steps]))) % (2 * np.pi)
        phases = np.degrees(np.minimum(spare, 2 * np.pi - spare))
        worst = int(phases.argmin()) if steps.size else None
        self._wanted += [] if worst is None else [steps[worst], steps[worst] + 1]
        return Margins(
            gain=rise and rise.factor,
            gain_low=fall and fall.factor,
            gain_limit=None,
            phase_deg=None if worst is None else float(phases[worst]),
            delay=None if worst is None else float((spare / crossovers).min()),
            ms=self._peak(np.abs(sensitivity))[0],
            mt=self._peak(np.abs(1 - sensitivity))[0],
            crossover=None if worst is None else float(crossovers[worst]),
            phase_crossover=rise and math.exp(rise.x),
        )

    def _edges(self, gains: Complexes) -> tuple[_Edge | None, _Edge | None]:
        """The nearest above 1 and below, from where a column of `gains` is real and negative."""
        before = gains[:-1]
        nearest = abs(before[:, :, None] - gains[1:, None, :]).argmin(axis=2)
        after = np.take_along_axis(gains[1:], nearest, axis=1)
        crosses = (before.imag * after.imag <= 0) & (before.imag != after.imag)
        crosses &= abs(np.angle(before / after)) < 3  # not through the image of an integrator
        steps, columns = np.nonzero(crosses & (before.real < 0) & (after.real < 0))
        before, after = before[steps, columns], after[steps, columns]
        share = before.imag / (before.imag - after.imag)
        sizes, x = -(before + share * (after - before)).real, self._between(steps, share)
        for end in 0, len(gains) - 1:  # at rest and at the Nyquist frequency
            real = gains[end][abs(gains[end].imag) < -1e-3 * gains[end].real]
            sizes, x = np.append(sizes, -real.real), np.append(x, [self._x[end]] * len(real))
            steps = np.append(steps, [min(end, len(gains) - 2)] * len(real)).astype(np.intp)
        edges: list[_Edge | None] = []
        for side in (sizes < 1) & (sizes > 1 / _WIDEST), (sizes > 1) & (sizes < _WIDEST):
            ranked = np.flatnonzero(side)[abs(np.log(sizes[side])).argsort()]
            self._wanted += [*steps[ranked[:3]], *steps[ranked[:3]] + 1]
            edges.append(_Edge(float(1 / sizes[ranked[0]]), x[ranked[0]]) if ranked.size else None)
        return edges[0], edges[1]

    def _between(self, steps: Indexes, share: Floats) -> Floats:
        return self._x[steps] + share * (self._x[steps + 1] - self._x[steps])


def _loop_gain(sensitivity: Complexes) -> Complexes:
    return np.asarray(1 / np.where(sensitivity == 0, 1e-150, sensitivity) - 1)


def _largest_gain(matrices: Complexes) -> Floats:
    return np.asarray(np.linalg.norm(matrices, 2, axis=(1, 2)))


def balancing(matrices: Complexes) -> Floats:
    """The factors d_i/d_j that make the peaks of each row as large as its column's (Osborne)."""
    sizes = np.abs(matrices).max(axis=0)
    squares, scales = sizes**2 * (1 - np.eye(len(sizes))), np.ones(len(sizes))
    for _ in range(30):
        for each in range(len(sizes)):
            scaled = squares * scales[:, None] / scales
            scales[each] *= np.sqrt((scaled[:, each].sum() + 1e-12) / (scaled[each].sum() + 1e-12))
    return np.asarray(np.sqrt(scales[:, None] / scales))


def _true_edge(network: Network, estimate: float) -> float | None:
    """The factor near `estimate` at which the count of poles changes, to 0.2 %."""

    def holds(share: float) -> bool:
        try:
            factors = [math.exp(way * share)] * len(network.valves)
            return poles_of(network.with_input_gains(factors)).decay
        except UndecidedError:
            return False

    way, guess = math.copysign(1, math.log(estimate)), abs(math.log(estimate))
    step = 0.002
    good, bad = max(guess - step / 2, 0.0), guess + step / 2
    while good and not holds(good):
        good, bad = max(good - (step := 4 * step), 0.0), good
    while holds(bad):
        if (good := bad) >= math.log(_WIDEST):
            return None
        bad = min(bad + (step := 4 * step), math.log(_WIDEST))
    while bad - good > 0.0021:
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return math.exp(way * (good + bad) / 2)
