"""A stable model's step response less its final value, (G(s) - G(0))/s, as parallel sections.

Whatever the sections are, G(0) + s·Σ sections has the model's static gain exactly.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from controllers.arrays import Complexes, Floats
from controllers.laws.sections import Section, parallel_sections
from controllers.models import terms
from controllers.models.process import ProcessModel
from controllers.models.rational import Rational

TOLERANCE = 1e-3
_AIM = 1e-4
# The band runs from this many radians a dead time, below which a prediction is that small a share
# of the model, to this many a sample, far enough to cover the aliases of the hold.
_LOWEST, _HIGHEST = 1e-6, 300.0
_POINTS_PER_DECADE = 40
_POLES_PER_DECADE = (1.5, 2.5, 4.0)
_RELOCATIONS = 6


def transient_sections(model: ProcessModel, period: float) -> list[Section]:
    """Exact for whole orders, and fitted for others. The model's dead time only sets the band.

    Raises ValueError if they miss the model's frequency response by more than `TOLERANCE`.
    """
    best: list[Section] = []
    least = np.inf
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        target = _Target(model, period)
        for sections in _exact(model) if model.is_rational else _fitted(model, target):
            if (error := target.error(sections)) < least:
                best, least = sections, error
            if least < _AIM:
                break
    if least > TOLERANCE:
        miss = f"by {100 * least:.2g} %" if least < 1 else "altogether"
        raise ValueError(
            f"the predictor's approximation misses the model's frequency response {miss}, and "
            f"{100 * TOLERANCE:g} % is allowed; give a model of lower order or with fewer terms"
        )
    return best


def static_gain(model: ProcessModel) -> float:
    return model.gain if model.integrators == 0 else 0.0


def section_response(section: Section, s: Complexes) -> Complexes:
    """The first state of (s·I - a)⁻¹·b."""
    if len(section.b) == 1:
        return np.asarray(section.b[0] / (s - section.a[0, 0]))
    if len(section.b) == 2:
        (a, b), (c, d) = section.a
        return np.asarray(((s - d) * section.b[0] + b * section.b[1]) / ((s - a) * (s - d) - b * c))
    matrices = s[:, None, None] * np.eye(len(section.b)) - section.a
    return np.asarray(np.linalg.solve(matrices, section.b.astype(complex))[:, 0])


class _Target:
    """The true transient along the frequency axis, and the weights of an error in it."""

    def __init__(self, model: ProcessModel, period: float) -> None:
        pace = 1 / max(model.dead_time, period)
        low, high = _LOWEST * pace, _HIGHEST / period
        omega = np.geomspace(low, high, int(_POINTS_PER_DECADE * np.log10(high / low)))
        ringing = model.poles[model.poles.imag > 0]
        peaks = (ringing.imag + np.outer(np.linspace(-3, 3, 13), ringing.real)).ravel()
        omega = np.union1d(omega, peaks[(peaks > low) & (peaks < high)])
        self.s: Complexes = np.asarray(1j * omega, dtype=complex)
        top, bottom = (
            terms.log_value(part, np.log(self.s)) for part in (model.numerator, model.denominator)
        )
        response = np.exp(top - bottom)
        self.values = (response - static_gain(model)) / self.s
        # An error counts against the gain at its frequency, but not against a notch, nor against
        # a gain that has rolled off to nothing. The hold weakens what lies above the sample rate.
        size = np.maximum.accumulate(abs(response)[::-1])[::-1]
        at_pace, at_nyquist = np.interp([pace, np.pi / period], omega, size)
        floor = max(1e-2 * at_pace, at_nyquist, 1e-5 * size[0], 1e-5 * abs(static_gain(model)))
        self.weights = omega / np.maximum(size, floor) / np.maximum(omega * period / np.pi, 1)

    def error(self, sections: Sequence[Section]) -> float:
        if not all(section.settles for section in sections):
            return np.inf
        parts = [section_response(section, self.s) for section in sections]
        # Sections that cancel each other would lose more digits as they run than they do here.
        rounding = 1e-14 * sum(map(abs, parts))
        return float(((abs(sum(parts) - self.values) + rounding) * self.weights).max())


def _exact(model: ProcessModel) -> Iterator[list[Section]]:
    """Partial fractions, with ever more poles to a section: rounding scatters a repeated one."""
    top, bottom = model.polynomials
    rational = Rational.from_polynomials(top.tolist(), bottom.tolist())
    for neighbours in (0.05, 0.2, 0.5, 0.9):
        sections = parallel_sections(rational, neighbours) if rational.poles else []
        yield [Section(each.poles, each.a, -each.steady_state) for each in sections]


def _fitted(model: ProcessModel, target: _Target) -> Iterator[list[Section]]:
    """Vector fitting (Gustavsen and Semlyen, 1999), on every second point of the target.

    It starts from the model's own poles, and a ladder of real ones for the cut along the negative
    axis that a fractional power has.
    """
    s, values, weights = target.s[::2], target.values[::2], target.weights[::2]
    moving = abs(s[abs(values) * weights > _AIM / 10])
    if not moving.size:
        yield []
        return
    low, high = moving[0] / 3, abs(s[-1])
    own = model.poles[(model.poles.imag > 1e-6 * abs(model.poles)) & (abs(model.poles) < 10 * high)]
    for density in _POLES_PER_DECADE:
        poles = np.append(own, -np.geomspace(low, high, 2 + int(density * np.log10(high / low))))
        for _ in range(_RELOCATIONS):
            a, taps = _modal(poles)
            basis = _basis(poles, s) * weights[:, None]
            yield _sections(poles, _least_squares(basis, values * weights))
            # σ = 1 + basis·c makes σ·values fit the basis best, and its zeros are better poles.
            c = _least_squares(np.hstack([basis, -values[:, None] * basis]), values * weights)
            zeros = np.linalg.eigvals(a - np.outer(c[len(taps) :], taps))
            poles = (-abs(zeros.real) + 1j * zeros.imag)[zeros.imag >= 0]


def _sections(poles: Complexes, b: Floats) -> list[Section]:
    """One for each real pole, and one for each complex pole with its conjugate."""
    sections, first = [], 0
    for pole in poles:
        order = 2 if pole.imag else 1
        a = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])[:order, :order]
        sections.append(Section(np.array([pole, pole.conj()])[:order], a, b[first : first + order]))
        first += order
    return sections


def _modal(poles: Complexes) -> tuple[Floats, Floats]:
    """The matrix and the taps of all the sections side by side."""
    size = len(poles) + np.count_nonzero(poles.imag)
    a, taps, first = np.zeros((size, size)), np.zeros(size), 0
    for section in _sections(poles, taps):
        states = slice(first, first + len(section.a))
        a[states, states], taps[first], first = section.a, 1.0, states.stop
    return a, taps


def _basis(poles: Complexes, s: Complexes) -> Complexes:
    """The response to each entry of b, in columns."""
    columns = []
    for pole in poles:
        pair = (s - pole) * (s - pole.conj())
        columns += [(s - pole.real) / pair, pole.imag / pair] if pole.imag else [1 / (s - pole)]
    return np.column_stack(columns)


def _least_squares(columns: Complexes, wanted: Complexes) -> Floats:
    """With real coefficients."""
    matrix = np.vstack([columns.real, columns.imag])
    norms = np.linalg.norm(matrix, axis=0)
    if not (np.isfinite(norms).all() and norms.all()):
        raise np.linalg.LinAlgError("the columns overflow")
    solution = np.linalg.lstsq(matrix / norms, np.append(wanted.real, wanted.imag), rcond=1e-13)[0]
    return np.asarray(solution / norms)
