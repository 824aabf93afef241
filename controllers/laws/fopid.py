"""The fractional-order PID, and the ordinary PID as its case λ = μ = 1."""

from dataclasses import dataclass
from functools import lru_cache

from controllers.laws.form import NO_FILTER, Form, Paths, require_finite, transient_of
from controllers.laws.fractional import fractional_power
from controllers.laws.prefilter import Prefilter
from controllers.laws.sections import Filter, parallel_sections, sample
from controllers.models.process import ProcessModel
from controllers.models.rational import Rational


@dataclass(frozen=True)
class Fopid:
    """C(s) = kp + ki·s^-λ + kd·s^μ / (tf·s + 1), with λ and μ in (0, 2).

    `tf` defaults to two periods, and so to no filter in continuous time. The weights are the share
    of the setpoint, after its `prefilter`, that the P and the D term see. See Lazarević and
    Bučanović on fractional PID for an expansion turbine.

    >>> Fopid(kp=2, ki=0.1, lambda_=0.9).compile(period=0.1).integrates
    True
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    lambda_: float = 1.0
    mu: float = 1.0
    tf: float | None = None
    p_weight: float = 1.0
    d_weight: float = 0.0
    prefilter: Prefilter | None = None

    def __post_init__(self) -> None:
        require_finite(kp=self.kp, ki=self.ki, kd=self.kd, tf=self.tf or 0)
        require_finite(p_weight=self.p_weight, d_weight=self.d_weight)
        for name, order in (("lambda", self.lambda_), ("mu", self.mu)):
            if not 0 < order < 2:
                raise ValueError(f"{name} must be between 0 and 2, not {order:g}")
        if (self.tf or 0) < 0:
            raise ValueError(f"tf must not be negative, as {self.tf:g} is")

    @property
    def paths(self) -> Paths:
        power = ProcessModel.power
        lag = ProcessModel.from_polynomials([1], [self.tf or 0, 1])

        def weighted(kp: float, kd: float) -> ProcessModel:
            total = power(0, kp) + power(-self.lambda_, self.ki)
            return total + power(self.mu, kd) * lag if kd else total

        setpoint = weighted(self.p_weight * self.kp, self.d_weight * self.kd)
        shaped = setpoint * self.prefilter.model if self.prefilter else setpoint
        return Paths(weighted(self.kp, self.kd), shaped)

    def filter_time(self, period: float) -> float:
        """`tf`, or its default at this period."""
        return 2 * period if self.tf is None else self.tf

    def compile(self, period: float) -> Form:
        tf = self.filter_time(period)
        if tf < period / 2:
            raise ValueError(
                f"tf = {tf:g} s would make the output ring; "
                f"it must be at least half the period, {period / 2:g} s"
            )
        fast, fast_static = _derivative(self.mu, tf, period)
        return Form(
            gains=(self.kp, self.ki, self.kd),
            slow=_integral(self.lambda_, period),
            fast=fast,
            fast_static=fast_static,
            integrates=True,
            setpoint_weights=(self.p_weight, self.d_weight),
            prefilter=transient_of(self.prefilter.rational, period)
            if self.prefilter
            else NO_FILTER,
        )


# Loops differ in their gains far more often than in their orders.
@lru_cache(maxsize=256)
def _integral(order: float, period: float) -> Filter:
    return sample(parallel_sections(fractional_power(-order, period)), period)


@lru_cache(maxsize=256)
def _derivative(order: float, tf: float, period: float) -> tuple[Filter, float]:
    filtered = fractional_power(order, period) * Rational(poles=(-1 / tf,), gain=1 / tf)
    return transient_of(filtered, period), float(filtered(0).real)
