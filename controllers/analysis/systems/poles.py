"""Counts a network's poles that do not decay: Nyquist's criterion on det(I - T)."""

from typing import NamedTuple

import numpy as np

from controllers.analysis import contour
from controllers.analysis.contour import Trace, UndecidedError, follow, on_path
from controllers.analysis.systems.network import Network
from controllers.analysis.systems.rates import Rate, rates_of
from controllers.arrays import Complexes, Floats

# In radians a period. A slower pole counts as one at the origin: rounding errors would place it.
_FLOOR = 1e-11
# With every eigenvalue of T inside the unit circle, det(I - T) cannot turn around the origin. The
# sizes of T's elements bound them, whatever the dead times do to their phases.
_QUIET = 0.7
_MOST_QUARTER_TURNS = 200_000
_MOST_DIPS = 64


class Poles(NamedTuple):
    unstable: int
    drifts: bool
    """One lies at the origin."""
    runs_away: bool
    """The feedback is positive at rest."""
    frequencies: Floats
    """As log ω: those at which it had to look, which crowd around the least damped poles."""

    @property
    def decay(self) -> bool:
        return not (self.unstable or self.drifts)


def poles_of(network: Network) -> Poles:
    """Raises UndecidedError."""
    if not network.links:
        return Poles(network.unstable_poles, False, False, np.zeros(0))
    rates = rates_of(network)
    low = np.log(_FLOOR / float(rates[-1].period))
    corners = np.concatenate([link.response.corners for link in network.links])
    resonances, closed = abs(corners.imag), set[int]()
    traces, half_turns = [], 0
    for rate in rates:
        closed.update(rate.own)
        seeds = _seeds(corners, resonances, low, np.pi / float(rate.period))
        trace, at_nyquist = _follow(rate, seeds, _total_delay(network, closed))
        traces.append(trace)
        half_turns += at_nyquist
        resonances = np.append(resonances, _dips(trace))
    # One rate's factor may have a pole near the origin where another's has a zero.
    slope, phase = sum(x.slope(0) for x in traces), sum(x.logs[0].imag for x in traces)
    at_rest = _whole((phase - slope * contour.ANGLE) / np.pi)
    if (unstable := network.unstable_poles + at_rest - half_turns) < 0:
        raise UndecidedError("rounding errors drown their frequency response")
    return Poles(
        unstable,
        drifts=slope > 0.3 - network.integrators,
        runs_away=bool(at_rest % 2 and not network.unstable_poles),
        frequencies=np.concatenate([each.x for each in traces]),
    )


def _follow(rate: Rate, seeds: Floats, delay: float) -> tuple[Trace, int]:
    """This rate's factor, and its phase over π at the Nyquist frequency."""

    def log_factor(s: Complexes) -> Complexes:
        gain = rate.loop_gain(s)
        sign, size = np.linalg.slogdet(np.eye(gain.shape[1]) - gain)
        return np.asarray(size + 1j * np.angle(sign))

    def bound(s: Complexes) -> Complexes:
        return np.asarray(abs(np.linalg.eigvals(abs(rate.loop_gain(s)))).max(axis=1))

    high = seeds[-1]
    if delay:
        loud = seeds[rate.in_pieces(bound, np.exp(on_path(seeds))).real > _QUIET]
        high = min(high, loud.max(initial=seeds[1]) + 0.5)
    if (quarter_turns := 2 / np.pi * delay * np.exp(high)) > _MOST_QUARTER_TURNS:
        raise UndecidedError("their dead times are too many periods long; lengthen the periods")
    ripple = high + np.log(np.linspace(0, 1, 2 + int(quarter_turns))[1:])
    trace = follow(
        lambda x: rate.in_pieces(log_factor, np.exp(on_path(x))),
        np.append(seeds[seeds < high - 1e-9], ripple),
        contour.MOST_POINTS + 16 * len(ripple),
        only_turns=True,
    )
    phase = trace.logs[-1].imag
    if high < seeds[-1]:  # from here on, each eigenvalue's share of the phase stays below π/2
        gain = rate.loop_gain(np.exp(on_path(trace.x[-1:])))[0]
        phase -= np.angle(1 - np.linalg.eigvals(gain)).sum()
    return trace, _whole(phase / np.pi)


def _seeds(corners: Complexes, resonances: Floats, low: float, nyquist: float) -> Floats:
    high = np.log(nyquist)
    folded = abs((resonances + nyquist) % (2 * nyquist) - nyquist)
    slowest = np.log(abs(corners[corners != 0]).min(initial=nyquist))
    dense = np.arange(high, max(min(slowest - 2, high - 6), low + 2), -0.2)
    seeds = np.concatenate([dense, np.arange(dense[-1], low, -2.0), np.log(folded[folded > 0])])
    return np.unique(
        np.append(seeds[(seeds > low + 2) & (seeds < high - 1e-9)], [low, low + 1, high])
    )


def _total_delay(network: Network, signals: set[int]) -> float:
    """No term of the determinant is later than this, as it takes one element from each row."""
    latest: dict[int, float] = {}
    for link in network.links:
        if {link.targets[0], link.sources[0]} <= signals:
            latest |= {x: max(latest.get(x, 0.0), link.response.delay) for x in link.targets}
    return sum(latest.values())


def _dips(trace: Trace) -> Floats:
    """Where the loops of this rate resonate, which slower ones see folded."""
    sizes = trace.logs.real
    dips = np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:])) + 1
    return np.exp(trace.x[dips[sizes[dips].argsort()[:_MOST_DIPS]]])


def _whole(half_turns: float) -> int:
    if abs(half_turns - round(half_turns)) > 0.2:
        raise UndecidedError("rounding errors drown their frequency response")
    return round(float(half_turns))
