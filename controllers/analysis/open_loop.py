"""The loop gain L = C·G along the frequency axis, in continuous time or sampled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controllers.analysis import contour
from controllers.analysis.chain import Chain
from controllers.analysis.contour import Trace, follow, follow_sum, on_path
from controllers.analysis.sampling import feedback_response, form_poles, held_model
from controllers.arrays import Complexes, Floats
from controllers.laws.form import Form
from controllers.models import terms
from controllers.models.process import ProcessModel

_DEPTH = 80.0  # a sampled loop is followed from e^-80 radians a sample
# A predictor's delay turns once for every two of its periods, up to the Nyquist frequency.
_POINTS_PER_TURN = 8
_MOST_POINTS_PER_PERIOD = 150


@dataclass(frozen=True, eq=False)
class OpenLoop:
    trace: Trace
    """Without the dead time, whose turns are known and need no following."""
    dead_time: float
    unstable_poles: int
    drifts: bool
    """One half integrates what the other cannot see or move, which leaves a pole at the origin."""
    sampled: bool
    inner: Trace | None = None
    """1 + C·bypass, under a predictor. L holds its inverse, and so its roots as poles."""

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


class SampledController:
    """All that lies between the PV and the valve: C·series/(1 + C·bypass), for the law C.

    A predictor closes an inner loop around the law. That loop's poles are this controller's, and
    may be unstable although the whole loop is stable.
    """

    def __init__(self, form: Form, period: float, sign: float, chain: Chain) -> None:
        self._form, self.period, self._sign, self.chain = form, period, sign, chain
        self._high = np.log(np.pi / period)
        self._low = self._high - _DEPTH

    def around(self, model: ProcessModel) -> OpenLoop:
        """The loop, broken at the valve."""
        model = late(model, self.chain.dead_time) if self.chain.dead_time else model
        held, inner = held_model(model, self.period), self._inner_loop

        def log_gain(x: Floats) -> Complexes:
            s = np.exp(on_path(x))
            law = self._law(s)
            # The floor hides the rounding noise where the law's terms or the aliases cancel.
            if not self.chain:
                return np.asarray(np.log(law * held(s) + 1e-12))
            series, bypass = self.chain.responses(1j * np.exp(x))
            return np.asarray(np.log(law * series * held(s) + 1e-12) - np.log(1 + law * bypass))

        seeds = self._seeds(model.poles, model.zeros)
        if inner:
            trace = self._follow_ripple(log_gain, np.append(seeds, inner.x))
        else:
            trace = follow(log_gain, seeds)
        law_poles = int(np.sum(abs(np.angle(self._poles)) < contour.ANGLE))
        return OpenLoop(
            trace,
            model.dead_time,
            contour.unstable_roots(model.denominator) + law_poles,
            drifts=model.integrators * self._integrators < 0,
            sampled=True,
            inner=inner,
        )

    @cached_property
    def _inner_loop(self) -> Trace | None:
        if not self.chain.predicts:
            return None

        def log_return_difference(x: Floats) -> Complexes:
            # The elements are stable and need no lean, which would make a long delay grow.
            bypass = self.chain.responses(1j * np.exp(x))[1]
            return np.asarray(np.log(1 + self._law(np.exp(on_path(x))) * bypass))

        turns = self.chain.bypass_delay / self.period / 2
        shares = np.linspace(0, 1, 2 + int(_POINTS_PER_TURN * turns))[1:-1]
        none = np.zeros(0, dtype=complex)
        seeds = np.append(self._seeds(none, none), self._high + np.log(shares))
        return self._follow_ripple(log_return_difference, seeds)

    def _follow_ripple(self, function: Callable[[Floats], Complexes], seeds: Floats) -> Trace:
        def in_pieces(x: Floats) -> Complexes:  # spares memory
            return np.concatenate([function(x[i : i + 4096]) for i in range(0, len(x) or 1, 4096)])

        room = int(_MOST_POINTS_PER_PERIOD * self.chain.bypass_delay / self.period)
        return follow(in_pieces, seeds, contour.MOST_POINTS + room)

    def _law(self, s: Complexes) -> Complexes:
        return self._sign * feedback_response(self._form, self.period, s)

    @cached_property
    def _poles(self) -> Complexes:
        return form_poles(self._form, self.period)

    @cached_property
    def _integrators(self) -> int:
        at_rest = abs(self._law(np.exp([self._low, self._low + 1]) + 0j))
        slope = float(np.log(at_rest[0] + 1e-300) - np.log(at_rest[1] + 1e-300))
        return round(slope) if at_rest.any() else -1

    def _seeds(self, poles: Complexes, zeros: Complexes) -> Floats:
        nyquist, low, high = np.pi / self.period, self._low, self._high
        resonances = np.concatenate([self._poles, self.chain.poles, poles])
        folded = abs((abs(resonances.imag) + nyquist) % (2 * nyquist) - nyquist)
        corners = np.log(np.concatenate([abs(resonances), abs(zeros), [nyquist]]))
        if self.chain.predicts:
            corners = np.append(corners, -np.log(self.chain.bypass_delay))
        seeds = np.append(contour.seeds_around(corners), np.log(folded[folded > 0]))
        return np.append(seeds[(seeds > low + 2) & (seeds < high - 1e-9)], [low, low + 1, high])


def late(model: ProcessModel, delay: float) -> ProcessModel:
    return replace(model, dead_time=model.dead_time + delay)
