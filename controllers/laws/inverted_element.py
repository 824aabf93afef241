"""One element of an inverted decoupler, sampled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controllers.arrays import Complexes
from controllers.laws.sections import LONGEST_DELAY, Section
from controllers.laws.transient import section_response, static_gain, transient_sections
from controllers.models import terms
from controllers.models.process import ProcessModel
from controllers.models.state_space import matrix_expm1


class SampledElement(NamedTuple):
    """Its input is held for a period. Its output is the mean, over that period, of the model's.

    No held output comes nearer to the model's, and it is exact for any dead time and any pole.
    With a[k] the input of `delay` periods before tick k, and x the states of a section:

    x[k] = x[k-1] + section.a·x[k-1] + section.b·(a[k-1] - a[k-2])
    y[k] = gain·a[k-1] + direct·(a[k] - a[k-1]) + the first state of each section
    """

    gain: float
    direct: float
    delay: int
    sections: Sequence[Section]

    @classmethod
    def of(cls, model: ProcessModel, period: float) -> "SampledElement":
        """For a stable, proper model. Raises ValueError if no sections fit it."""
        whole, part = divmod(round(model.dead_time / period, 9), 1)
        gain, rest = float(static_gain(model)), (1 - part) * period
        direct, sections = gain * (1 - part), []
        # A fractional model is fitted over a band that its dead time sets. Widen it for slow lags.
        corners = np.concatenate([terms.corners(model.numerator), terms.corners(model.denominator)])
        slowest = min(np.exp(-corners.min(initial=np.inf)) / 100, LONGEST_DELAY * period)
        banded = replace(model, dead_time=max(model.dead_time, float(slowest)))
        for section in transient_sections(model if model.is_rational else banded, period):
            first, change = matrix_expm1(section.a * rest), matrix_expm1(section.a * period)
            area = np.linalg.solve(section.a * period, section.b)
            direct += float((first @ area)[0])
            sections.append(Section(section.poles, change, change @ (area + first @ area)))
        return cls(gain, direct, int(whole), sections)

    def response(self, at: Complexes) -> Complexes:
        """At z = exp(at)."""
        step, difference = np.expm1(at), -np.expm1(-at)
        transient = sum(section_response(section, step) for section in self.sections)
        undelayed = self.gain * np.exp(-at) + (self.direct + transient) * difference
        return np.asarray(undelayed * np.exp(-self.delay * at))
