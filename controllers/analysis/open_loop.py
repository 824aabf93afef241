"""The loop gain L = C·G along the frequency axis, in continuous time or sampled."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.analysis import contour
from controllers.analysis.contour import Trace, follow, follow_sum, on_path
from controllers.analysis.sampling import feedback_response, form_poles, held_model
from controllers.arrays import Complexes, Floats
from controllers.laws.form import Form
from controllers.models import terms
from controllers.models.process import ProcessModel

_DEPTH = 80.0  # a sampled loop is followed from e^-80 radians a sample


@dataclass(frozen=True, eq=False)
class OpenLoop:
    trace: Trace
    """Without the dead time, whose turns are known and need no following."""
    dead_time: float
    unstable_poles: int
    drifts: bool
    """One half integrates what the other cannot see or move, which leaves a pole at the origin."""
    sampled: bool

    def __call__(self, x: Floats) -> Complexes:
        """log L at ω = e^x."""
        return np.asarray(self.trace(x) - 1j * self.dead_time * np.exp(x))


def continuous_loop(model: ProcessModel, feedback: ProcessModel) -> OpenLoop:
    sums = (model.numerator, feedback.numerator, model.denominator, feedback.denominator)

    def log_gain(x: Floats) -> Complexes:
        a, b, c, d = (terms.log_value(total, on_path(x)) for total in sums)
        return a + b - c - d

    seeds = np.concatenate([follow_sum(total).x[::2] for total in sums])
    return OpenLoop(
        follow(log_gain, seeds),
        model.dead_time,
        contour.unstable_roots(model.denominator) + contour.unstable_roots(feedback.denominator),
        drifts=model.integrators * feedback.integrators < 0,
        sampled=False,
    )


def sampled_loop(model: ProcessModel, form: Form, period: float, sign: float) -> OpenLoop:
    held = held_model(model, period)

    def log_gain(x: Floats) -> Complexes:
        s = np.exp(on_path(x))
        # The floor hides the rounding noise where the law's terms or the aliases cancel.
        return np.asarray(np.log(sign * feedback_response(form, period, s) * held(s) + 1e-12))

    nyquist = np.pi / period
    poles = form_poles(form, period)
    resonances = np.append(poles, model.poles)
    folded = abs((abs(resonances.imag) + nyquist) % (2 * nyquist) - nyquist)
    corners = np.log(np.concatenate([abs(resonances), abs(model.zeros), [nyquist]]))
    seeds = np.append(contour.seeds_around(corners), np.log(folded[folded > 0]))
    low, high = np.log(nyquist) - _DEPTH, np.log(nyquist)
    inside = seeds[(seeds > low + 2) & (seeds < high - 1e-9)]
    law_at_rest = abs(feedback_response(form, period, np.exp([low, low + 1]) + 0j))
    law_integrators = round(
        float(np.log(law_at_rest[0] + 1e-300) - np.log(law_at_rest[1] + 1e-300))
    )
    if not law_at_rest.any():
        law_integrators = -1
    return OpenLoop(
        follow(log_gain, np.append(inside, [low, low + 1, high])),
        model.dead_time,
        contour.unstable_roots(model.denominator)
        + int(np.sum(abs(np.angle(poles)) < contour.ANGLE)),
        drifts=model.integrators * law_integrators < 0,
        sampled=True,
    )


def late(model: ProcessModel, delay: float) -> ProcessModel:
    return replace(model, dead_time=model.dead_time + delay)
