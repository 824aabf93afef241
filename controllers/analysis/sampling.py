"""The exact frequency responses of a sampled loop's two halves, as functions of s, z = e^(sh)."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from controllers.analysis.contour import UndecidedError
from controllers.arrays import Complexes
from controllers.laws.form import Form
from controllers.laws.sections import Filter
from controllers.models import terms
from controllers.models.process import ProcessModel

_MOST_ALIASES = 300
# In periods. The PV is read just before the output is written, so it never shows that write.
_READ_LEAD = 1e-9
_RAY_STEP = 0.2
_RAY = np.exp(np.arange(-22, 26, _RAY_STEP))


class HeldModel:
    """A model between a zero-order hold and a sampler, for any orders and any dead time.

    In units of the period, and with Y(s) = G(s)/s less its dead time, Poisson's formula gives
    (1 - e^-s) · Σ Y(s + 2πjk) · e^(2πjkδ), where δ is the time from the end of the dead time to
    the next sample. The aliases up to the model's last resonance are added one by one. The sum of
    the rest, which for a fractional model converges too slowly for that, is a contour integral.
    """

    def __init__(self, model: ProcessModel, period: float) -> None:
        if model.relative_order < 0:
            raise UndecidedError("the model is improper, so it has no response to a held output")
        self._model, self._period = replace(model, dead_time=0.0), period
        offset = 1 - (model.dead_time / period + _READ_LEAD) % 1
        self._offset = min(max(offset, _READ_LEAD / 2), 1 - _READ_LEAD / 2)
        poles = model.poles * period
        ringing = abs(poles.imag[abs(poles.imag) > 0.5 * abs(poles.real)])
        self._count = 1 + math.floor(min(ringing.max(initial=0) / math.pi, _MOST_ALIASES))
        if self._count > _MOST_ALIASES:
            raise UndecidedError("the model resonates far above the sample rate")
        self._aliases = 2j * np.pi * np.arange(-self._count, self._count + 1)
        # What is left is smooth, so a polynomial holds it.
        nodes = chebyshev.chebpts1(20)
        above = self._rest(np.pi * nodes.astype(complex) * 1j)
        rest = above + above[::-1].conj()  # the aliases below mirror those above
        self._remainder = chebyshev.chebfit(nodes, rest, len(nodes) - 1)

    def __call__(self, s: Complexes) -> Complexes:
        """Without the factor e^(-Ls), and up to the Nyquist frequency."""
        at = s * self._period
        total = chebyshev.chebval(at / (1j * np.pi), self._remainder)
        total += self._step(at[:, None] + self._aliases) @ np.exp(self._aliases * self._offset)
        return np.asarray(-np.expm1(-at) * total)

    def _step(self, at: Complexes) -> Complexes:
        s, model = at / self._period, self._model
        if model.is_rational and model.denominator[0][0] <= 8:  # quicker, and cannot overflow
            top, bottom = model.polynomials
            return np.asarray(np.polyval(top, s) / (np.polyval(bottom, s) * at))
        logs = [terms.log_value(part, np.log(s)) for part in (model.numerator, model.denominator)]
        return np.asarray(np.exp(logs[0] - logs[1]) / at)

    def _rest(self, at: Complexes) -> Complexes:
        """The aliases above the counted ones, as the residues between two rays."""
        edge = 2j * np.pi * (self._count + 0.5)
        right, left = (_RAY * np.exp(1j * np.pi * turn) for turn in (0.25, 0.75))
        outward = right * np.exp(right * (self._offset - 1)) / (1 + np.exp(-right))
        inward = left * np.exp(left * self._offset) / (1 + np.exp(left))
        start = at[:, None] + edge
        integral = self._step(start + left) @ inward - self._step(start + right) @ outward
        return np.asarray(integral * _RAY_STEP * np.exp(edge * self._offset) / (2j * np.pi))


held_model = lru_cache(maxsize=256)(HeldModel)


def term_responses(form: Form, period: float, s: Complexes) -> tuple[Complexes, Complexes]:
    """What ki and kd multiply, as the bank computes it."""
    difference = -np.expm1(-s * period)
    slow = filter_response(form.slow, period, s) * (1 - difference / 2)
    return slow, form.fast_static + filter_response(form.fast, period, s) * difference


def feedback_response(form: Form, period: float, s: Complexes) -> Complexes:
    (kp, ki, kd), (slow, fast) = form.gains, term_responses(form, period, s)
    return kp + ki * slow + kd * fast


def setpoint_response(form: Form, period: float, s: Complexes) -> Complexes:
    (kp, ki, kd), (slow, fast) = form.gains, term_responses(form, period, s)
    p_weight, d_weight = form.setpoint_weights
    prefilter = 1 - filter_response(form.prefilter, period, s) * np.expm1(-s * period)
    return np.asarray(prefilter * (p_weight * kp + ki * slow + d_weight * kd * fast))


def form_poles(form: Form, period: float) -> Complexes:
    """The poles of the feedback path in the s-plane, without integrators and those at z = 0."""
    used = (each for each, gain in zip((form.slow, form.fast), form.gains[1:], strict=True) if gain)
    steps = np.concatenate([[0j], *(np.linalg.eigvals(each.change) for each in used)])
    return np.asarray(np.log1p(steps[(steps != 0) & (steps != -1)]) / period)


def filter_response(sections: Filter, period: float, s: Complexes) -> Complexes:
    step = np.expm1(s * period)[:, None]  # z - 1
    decay = sections.change.diagonal()
    if np.count_nonzero(sections.change) == np.count_nonzero(decay):
        states = sections.gain / (step - decay)
    else:
        matrices = step[..., None] * np.eye(len(decay)) - sections.change
        states = np.linalg.solve(matrices, sections.gain.astype(complex))
    return np.asarray((step[:, 0] + 1) * (states @ sections.taps))
