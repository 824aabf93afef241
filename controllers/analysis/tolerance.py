"""How far the true plant may differ from its model before a stable loop turns unstable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.analysis.margins import Margins, gain_crossovers
from controllers.analysis.nyquist import objection
from controllers.analysis.open_loop import OpenLoop, SampledController, late
from controllers.analysis.sampling import held_model
from controllers.arrays import Floats
from controllers.models.process import ProcessModel

LIKELY_ERROR = 0.1
_FRACTIONS = 8
_BISECTIONS = 4


@dataclass(frozen=True)
class Tolerance:
    """The ranges around the model in which the loop stays stable, with one error at a time.

    None stands for no upper limit.
    """

    dead_time: tuple[float, float | None]
    """The plant's true dead time, in seconds."""
    gain: tuple[float, float | None]
    """The plant's true gain, as a multiple of the model's."""

    def as_json(self) -> dict[str, list[float | None]]:
        return {"dead_time": list(self.dead_time), "gain": list(self.gain)}

    def __str__(self) -> str:
        return (
            f"a dead time {_span(*self.dead_time, 's', 5)}, "
            f"or a gain {_span(*self.gain, 'times that of the model', 3)}"
        )

    def warning(self, dead_time: float, period: float) -> str:
        """Empty unless a likely error in the model's `dead_time` or gain destabilises the loop."""
        error = max(LIKELY_ERROR * dead_time, period)
        (shortest, longest), (lowest, highest) = self.dead_time, self.gain
        causes = []
        growth = math.inf if longest is None else longest - dead_time
        if shortest > max(dead_time - error, 0) or growth < error:
            size = "one period" if error == period else f"{100 * LIKELY_ERROR:g} %"
            causes.append(f"{size} in its dead time of {dead_time:g} s")
        if lowest > 1 - LIKELY_ERROR or (highest or math.inf) < 1 + LIKELY_ERROR:
            causes.append(f"{100 * LIKELY_ERROR:g} % in its gain")
        if not causes:
            return ""
        return (
            f"an error in the model of {' or of '.join(causes)} makes it unstable; "
            f"it tolerates only {self}; lower the gains, or filter the PV"
        )


def tolerance_of(
    model: ProcessModel, controller: SampledController, loop: OpenLoop, margins: Margins
) -> Tolerance:
    """For `loop`, which is `controller` around `model`, and stable."""
    shorter, longer = _dead_time_errors(model, controller, loop)
    return Tolerance(
        dead_time=(
            max(model.dead_time - shorter, 0.0),
            model.dead_time + longer if longer < math.inf else None,
        ),
        gain=(margins.gain_low or 0.0, margins.gain),
    )


def _dead_time_errors(
    model: ProcessModel, controller: SampledController, loop: OpenLoop
) -> tuple[float, float]:
    """By how much the plant's dead time may shrink, and grow.

    Whole periods only turn L, so the crossovers tell how many the loop can take. A fraction of a
    period also changes the aliases of the hold; where those matter, each eighth gets its own L.
    """
    period = controller.period
    if not _aliases_matter(model, period, loop):
        crossovers = gain_crossovers(loop)
        return _turn_to_edge(loop, crossovers, -1), _turn_to_edge(loop, crossovers, 1)

    step = period / _FRACTIONS
    # For each direction, the nearest multiple of `step` that is not known to be stable.
    doubts = {-1: math.inf, 1: math.inf}
    for fraction in range(_FRACTIONS):
        shifted = controller.around(late(model, fraction * step)) if fraction else loop
        crossovers = gain_crossovers(shifted)
        for direction in doubts:
            back = period if fraction and direction < 0 else 0.0
            start = replace(shifted, dead_time=shifted.dead_time - back)
            error = abs(fraction * step - back)
            if not objection(start, crossovers):
                # With |L| above 1 at the Nyquist frequency, the very next period adds a pole.
                turn = 0 if start.trace.logs[-1].real > 0 else math.inf
                turn = min(turn, _turn_to_edge(start, crossovers, direction))
                error += period * max(np.ceil(turn / period), 1)
            doubts[direction] = min(doubts[direction], float(error))

    def holds(error: float) -> bool:
        other = controller.around(late(model, error))
        return not objection(other, gain_crossovers(other))

    shorter = math.inf
    if doubts[-1] - step < model.dead_time:
        shorter = -_last_stable(holds, step - doubts[-1], -doubts[-1])
    if doubts[1] == math.inf:
        return shorter, math.inf
    return shorter, _last_stable(holds, doubts[1] - step, doubts[1])


def _aliases_matter(model: ProcessModel, period: float, loop: OpenLoop) -> bool:
    """Whether a fraction of a period does more than turn L, anywhere that |L| comes near to 1."""
    x, sizes = loop.trace.x, np.exp(loop.trace.logs.real)
    s = 1j * np.exp(x)
    held = held_model(late(model, loop.dead_time - model.dead_time), period)(s)
    for share in (0.25, 0.5, 0.75):
        other = late(model, loop.dead_time - model.dead_time + share * period)
        ratio = held_model(other, period)(s) / held
        near = ~(sizes * np.maximum(abs(ratio), 1) < 0.8)
        if near[-1] or not (abs(ratio[near] - 1) < 1e-3).all():
            return True
    return False


def _turn_to_edge(loop: OpenLoop, crossovers: Floats, direction: int) -> float:
    """The least dead time, added (1) or taken away (-1), that turns a crossover onto -1."""
    spare = (direction * (loop(crossovers).imag + np.pi)) % (2 * np.pi)
    return float((spare / np.exp(crossovers)).min(initial=math.inf))


def _last_stable(holds: Callable[[float], bool], good: float, doubtful: float) -> float:
    if holds(doubtful):  # an unstable window may lie between the two
        return good
    for _ in range(_BISECTIONS):
        middle = (good + doubtful) / 2
        good, doubtful = (middle, doubtful) if holds(middle) else (good, middle)
    return good


def _span(low: float, high: float | None, unit: str, digits: int) -> str:
    if high is None:
        return f"of {low:.{digits}g} {unit} or more"
    return f"from {low:.{digits}g} to {high:.{digits}g} {unit}"
