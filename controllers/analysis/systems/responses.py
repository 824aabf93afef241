"""What the links of a network are made of."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from controllers.analysis import contour
from controllers.analysis.chain import Chain
from controllers.analysis.sampling import (
    feedback_response,
    filter_response,
    form_poles,
    held_model,
    setpoint_response,
)
from controllers.arrays import Complexes, Floats
from controllers.blocks.core.loop import Feedforward
from controllers.blocks.feedforward import feedforward_filter
from controllers.laws.elements import Element
from controllers.laws.form import Form, Law
from controllers.laws.inverted import InvertedDecoupling
from controllers.models.process import ProcessModel

_NO_CORNERS = np.zeros(0, dtype=complex)


def _on_axis(s: Complexes) -> Complexes:
    """For a stable part. It needs no lean, which would make a long delay grow."""
    return np.asarray(1j * s.imag)


@dataclass(frozen=True)
class Static:
    """A matrix of gains, `delay` seconds late. That must be whole periods of the source."""

    rows: tuple[tuple[float, ...], ...] = ((1.0,),)
    delay: float = 0.0
    corners = _NO_CORNERS

    @classmethod
    def of(cls, gains: Floats, delay: float = 0.0) -> "Static":
        return cls(tuple(map(tuple, gains.tolist())), delay)

    def __call__(self, s: Complexes, period: float) -> Complexes:
        return np.asarray(np.exp(-self.delay * _on_axis(s))[:, None, None] * self.rows)


@dataclass(frozen=True)
class Recursion(Static):
    """A state's dependence on its last value. It may be unstable, so it follows the lean."""

    def __call__(self, s: Complexes, period: float) -> Complexes:
        return np.asarray(np.exp(-self.delay * s)[:, None, None] * self.rows)


@dataclass(frozen=True)
class Held:
    """Models side by side, from a held output to a sampler."""

    models: tuple[ProcessModel, ...]

    def __call__(self, s: Complexes, period: float) -> Complexes:
        parts = (held_model(x, period)(s) * np.exp(-x.dead_time * _on_axis(s)) for x in self.models)
        return np.asarray(sum(parts))

    @property
    def delay(self) -> float:
        return max(model.dead_time for model in self.models)

    @property
    def corners(self) -> Complexes:
        return np.concatenate([each for x in self.models for each in (x.poles, x.zeros)])


@dataclass(frozen=True)
class SampledLaw:
    """A loop's law as the bank runs it, with the blocks that shape its measurement."""

    law: Law
    period: float
    gains: tuple[float, float, float] | None = None
    """Of a schedule."""
    elements: tuple[Element, ...] = ()

    @property
    def form(self) -> Form:
        form = _compiled(self.law, self.period)
        return replace(form, gains=self.gains) if self.gains else form

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.elements, self.period)

    @cached_property
    def poles(self) -> Complexes:
        return form_poles(self.form, self.period)

    @property
    def unstable_poles(self) -> int:
        return int(np.sum(abs(np.angle(self.poles)) < contour.ANGLE))

    @property
    def integrators(self) -> int:
        at_rest = np.asarray(np.exp([-80, -79]) / self.period, dtype=complex)
        sizes = np.log(abs(feedback_response(self.form, self.period, at_rest)) + 1e-300)
        return max(round(float(sizes[0] - sizes[1])), 0)


@dataclass(frozen=True)
class LawPath:
    """To a reverse-acting law's output: from its setpoint, its PV, or that output itself."""

    law: SampledLaw
    source: Literal["setpoint", "pv", "output"]

    def __call__(self, s: Complexes, period: float) -> Complexes:
        law = self.law
        if self.source == "setpoint":
            return setpoint_response(law.form, law.period, s)
        series, bypass = law.chain.responses(_on_axis(s))
        measured = series if self.source == "pv" else bypass
        return -feedback_response(law.form, law.period, s) * measured

    @property
    def delay(self) -> float:
        return self.law.chain.bypass_delay if self.source == "output" else 0.0

    @property
    def corners(self) -> Complexes:
        return np.append(self.law.poles, self.law.chain.poles)


@dataclass(frozen=True)
class Forward:
    feedforward: Feedforward
    period: float

    def __call__(self, s: Complexes, period: float) -> Complexes:
        at = _on_axis(s) * self.period
        whole, part = divmod(round(self.delay / self.period, 9), 1)
        lead_lag = feedforward_filter(self.feedforward, self.period)
        transient = filter_response(lead_lag, self.period, _on_axis(s)) * -np.expm1(-at)
        late = np.exp(-whole * at) * (1 + part * np.expm1(-at))
        return np.asarray((self.feedforward.gain + transient) * late)

    @property
    def delay(self) -> float:
        return self.feedforward.dead_time

    @property
    def corners(self) -> Complexes:
        times = self.feedforward.lead, self.feedforward.lag
        return np.array([-1 / time for time in times if time], dtype=complex)


@dataclass(frozen=True)
class Decoupled:
    """Some rows and columns of an inverted decoupler's elements."""

    decoupling: InvertedDecoupling
    period: float
    rows: tuple[int, ...]
    columns: tuple[int, ...]

    def __call__(self, s: Complexes, period: float) -> Complexes:
        rows, columns = np.ix_(self.rows, self.columns)
        return self.decoupling.response(self.period, _on_axis(s))[:, rows, columns]

    @property
    def delay(self) -> float:
        return self.decoupling.longest_delay(self.period)

    @property
    def corners(self) -> Complexes:
        elements = self.decoupling.realise(self.period).elements.elements()
        return np.concatenate([_NO_CORNERS, *(model.poles for _, _, model in elements)])


@lru_cache(maxsize=1024)
def _compiled(law: Law, period: float) -> Form:
    return law.compile(period)
