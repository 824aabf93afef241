"""The three ways to write the gains of a PID, and the proportional band.

    parallel   kp + ki/s + kd·s
    ISA        kc·(1 + 1/(ti·s) + td·s)
    series     kc·(1 + 1/(ti·s))·(1 + td·s)

The derivative's filter is no part of a form: it acts on the kd term of the parallel equivalent.
See Åström and Hägglund, PID Controllers: Theory, Design, and Tuning, on the algorithm's forms.
"""

import math
from enum import StrEnum
from typing import NamedTuple

_DERIVATIVE_GAIN_LIMIT = 10
# Ziegler and Nichols's ti = 4·td lies on the edge of the series form, and printing rounds it.
_ROUNDING = 2e-6


class PidForm(StrEnum):
    PARALLEL = "parallel"
    ISA = "isa"
    SERIES = "series"


class ParallelGains(NamedTuple):
    kp: float
    ki: float = 0.0
    kd: float = 0.0


class GainAndTimes(NamedTuple):
    """Of the ISA or the series form, in seconds. Without `ti` there is no integral action."""

    kc: float
    ti: float | None = None
    td: float = 0.0


def to_parallel(gains: GainAndTimes, form: PidForm = PidForm.ISA) -> ParallelGains:
    """kp = kc, ki = kc/ti and kd = kc·td. In the series form, kp = kc·(1 + td/ti).

    >>> to_parallel(GainAndTimes(kc=2, ti=40, td=10), PidForm.SERIES)
    ParallelGains(kp=2.5, ki=0.05, kd=20)
    """
    kc, ti, td = gains
    if ti is None:
        return ParallelGains(kc, 0.0, kc * td)
    return ParallelGains(kc * (1 + td / ti) if form is PidForm.SERIES else kc, kc / ti, kc * td)


def from_parallel(gains: ParallelGains, form: PidForm = PidForm.ISA) -> GainAndTimes:
    """The inverse of `to_parallel`. Raises ValueError for gains that the form cannot express.

    The series times are the roots of x² - ti·x + ti·td, of the ISA times. The longer one is ti.

    >>> from_parallel(ParallelGains(kp=2.5, ki=0.05, kd=20))
    GainAndTimes(kc=2.5, ti=50.0, td=8.0)
    """
    kp, ki, kd = gains
    if not kp:
        raise ValueError("kp is 0")
    ti, td = kp / ki if ki else None, kd / kp + 0.0
    if min(ti or 0, td) < 0:
        raise ValueError("kp, ki and kd differ in sign")
    if ti == 0 or not math.isfinite((ti or 0) + td):
        raise ValueError("kp, ki and kd are too far apart")
    if form is not PidForm.SERIES or ti is None:
        return GainAndTimes(kp, ti, td)
    if (discriminant := 1 - 4 * td / ti) < -_ROUNDING:
        raise ValueError("the ISA form's ti is less than 4 times its td")
    share = (1 + math.sqrt(max(discriminant, 0))) / 2
    return GainAndTimes(kp * share, ti * share, td / share)


def gain_of_band(pb: float, pv_span: float, out_span: float) -> float:
    """kc = (100/pb)·out_span/pv_span: an error of pb % of the PV's span moves the whole output.

    The same equation gives the band of a gain.

    >>> gain_of_band(50, pv_span=400, out_span=100)
    0.5
    """
    return 100 / pb * out_span / pv_span


def default_filter(td: float, period: float | None = None) -> float:
    """tf = td/10, but at least half the period, below which the sampled filter rings.

    >>> default_filter(5), default_filter(5, period=2)
    (0.5, 1.0)
    """
    return max(td / _DERIVATIVE_GAIN_LIMIT, (period or 0) / 2)
