"""How far a loop is from the point -1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controllers.analysis.open_loop import OpenLoop
from controllers.arrays import Floats

_FINE = np.arange(-4, 4, 0.04)


@dataclass(frozen=True)
class Margins:
    """Frequencies are in rad/s. None stands for no limit, or for a crossing that never happens.

    With dead time, a loop whose gain never rolls off (an unfiltered derivative, say) passes -180°
    without end. What it does far up depends on a filter or period that it does not have yet, so
    its `gain` is that of the first crossing, its peaks are those up to 100 times the crossover,
    and `gain_limit` tells the rest.
    """

    gain: float | None
    """The factor by which the gain may rise. For an unstable loop, the nearest edge: mostly < 1."""
    gain_low: float | None
    """The factor below 1 to which the gain may fall."""
    gain_limit: float | None
    """For a loop that never rolls off: the least factor over all crossings, if below `gain`."""
    phase_deg: float | None
    delay: float | None
    """The dead time that may be added, in seconds."""
    ms: float
    """The peak of |1/(1 + L)|. It means little for an unstable loop."""
    mt: float
    """The peak of |L/(1 + L)|."""
    crossover: float | None
    """Where |L| = 1 and the phase margin is least."""
    phase_crossover: float | None
    """Where `gain` is measured."""

    def as_json(self) -> dict[str, float | None]:
        return dict(vars(self))

    def __str__(self) -> str:
        gain = "unlimited" if self.gain is None else f"{self.gain:.4g}"
        phase = "unlimited" if self.phase_deg is None else f"{self.phase_deg:.1f}°"
        if self.gain_limit:
            gain += f" ({self.gain_limit:.4g} at high frequency)"
        return f"gain margin {gain}, phase margin {phase}, Ms {self.ms:.4g}"


def gain_crossovers(loop: OpenLoop) -> Floats:
    """The x = log ω at which |L| passes 1."""
    x, above = loop.trace.x, loop.trace.logs.real > 0
    steps = np.flatnonzero(above[1:] != above[:-1])
    return _solve(lambda at: loop.trace(at).real, x[steps], x[steps + 1])


def margins_of(loop: OpenLoop, crossovers: Floats, stable: bool) -> Margins:
    # The trace is sparse where L is a straight line, but its dead time turns it there all the same.
    centres = np.append(crossovers, -np.log(loop.dead_time) if loop.dead_time else [])
    fine = np.add.outer(np.unique(centres.round()), _FINE).ravel()
    x = np.unique(np.append(loop.trace.x, fine.clip(*loop.trace.x[[0, -1]])).round(12))
    edges = _phase_crossovers(loop, x)
    limit = math.inf
    if stable and loop.dead_time and not loop.sampled and abs(loop.trace.slope(-1)) < 1e-3:
        sizes = loop(edges).real
        limit = math.exp(-sizes[sizes < 0].max())
        lowest = max(crossovers, default=-math.inf)
        first = _first_phase_crossover(loop, x[x > lowest])
        x = x[x <= max(lowest + math.log(100), first + 0.5)]
        x = np.append(x, np.minimum(_phase_crossovers(loop, x), x[-1]))
        edges = np.append(edges[edges < lowest], first)
    factors = np.exp(-loop(edges).real.clip(-700, 700))
    rises, falls = factors[(factors >= 1) & (factors < 1e9)], factors[factors < 1]
    rise = float(rises.min()) if rises.size else None
    fall = float(falls.max()) if falls.size else None
    gain = rise if stable or fall is None else fall

    spare = (loop(crossovers).imag + np.pi) % (2 * np.pi)
    phases = np.degrees(np.where(spare > np.pi, spare - 2 * np.pi, spare))
    worst = int(abs(phases).argmin()) if phases.size else None
    delay = float((spare / np.exp(crossovers)).min()) if stable and phases.size else None
    if stable and not loop.sampled and loop.trace.logs[-1].real > 0:
        delay = 0.0
    x = np.unique(np.concatenate([x, edges, crossovers]))
    return Margins(
        gain=gain,
        gain_low=fall if stable else None,
        gain_limit=limit if gain and limit < 0.9999 * gain else None,
        phase_deg=None if worst is None else float(abs(phases[worst]) if stable else phases[worst]),
        delay=delay,
        ms=_peak(loop, x, 1),
        mt=_peak(loop, x, -1),
        crossover=None if worst is None else math.exp(crossovers[worst]),
        phase_crossover=None if gain is None else math.exp(edges[factors == gain][0]),
    )


def _first_phase_crossover(loop: OpenLoop, x: Floats) -> float:
    turns = np.floor(loop(x).imag / (2 * np.pi) + 0.5)
    return float(_phase_crossovers(loop, x[: np.argmax(turns != turns[0]) + 1])[0])


def _phase_crossovers(loop: OpenLoop, x: Floats) -> Floats:
    """The places nearest to |L| = 1, on either side, at which L is real and negative."""
    logs = loop(x)
    turns = np.floor(logs.imag / (2 * np.pi) + 0.5)
    steps = np.flatnonzero(turns[1:] != turns[:-1])
    size = logs.real[steps]
    if not loop.inner:  # under a predictor |L| ripples, and any of them may be the nearest
        steps = np.concatenate(
            [steps[side][abs(size[side]).argsort()[:6]] for side in (size > 0, size <= 0)]
        )
    level = 2 * np.pi * (turns[steps] + np.sign(turns[steps + 1] - turns[steps]) / 2)
    inside = _solve(lambda at: loop(at).imag - level, x[steps], x[steps + 1])
    # L is real at both ends of the path too, unless it runs off to zero or infinity there.
    level_ends = [abs(loop.trace.slope(0)) < 1e-3, loop.sampled or abs(loop.trace.slope(-1)) < 1e-3]
    ends = loop.trace.x[[0, -1]][np.array(level_ends)]
    ends = ends[np.cos(loop(ends).imag) < 0]
    # The path's lean turns L by a millionth, which is no crossing where L only tends to -180°.
    if not loop.inner:
        inside = inside[abs(loop(inside + 0.1).imag - loop(inside - 0.1).imag) > 1e-4]
    return np.append(inside, ends)


def _solve(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """A zero in each bracket, by the Illinois rule."""
    if not low.size:
        return low
    at_low, at_high = function(low), function(high)
    for _ in range(30):
        span = at_high - at_low
        guess = high - (high - low) * np.divide(at_high, span, out=0 * span, where=span != 0)
        value = function(guess)
        crossed = np.sign(value) != np.sign(at_high)
        low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
        high, at_high, moved = guess, value, abs(guess - high)
        if ((abs(value) < 1e-10) | (moved < 1e-13) | (guess > 40)).all():
            break
    return high


def _peak(loop: OpenLoop, x: Floats, power: int) -> float:
    """The largest 1/|1 + L^power|."""
    nearest = math.inf
    for _ in range(3):
        logs = power * loop(x)
        distance = abs(1 + np.exp(logs.real.clip(-100, 100) + 1j * logs.imag))
        best = int(distance.argmin())
        nearest = min(nearest, distance[best])
        x = np.linspace(x[max(best - 1, 0)], x[min(best + 1, len(x) - 1)], 25)
    return float(1 / max(nearest, 1e-16))
