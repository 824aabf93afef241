"""The localization PID and PIDD."""

from dataclasses import dataclass

from controllers.laws.form import Form, Paths, compile_rational, require_finite, require_positive
from controllers.models.rational import Rational


@dataclass(frozen=True)
class Localization:
    """C(s) = k·D(s) / (s·(t·s + 1)^(order-1)), behind the setpoint prefilter D(0)/D(s).

    D(s) is the response that the loop should have: (s + c)² for order 2 (PID), and (s + 3c)³ for
    order 3 (PIDD). See Zemtsov's thesis on a once-through boiler, Liberec 2014.

    >>> [round(gain, 3) for gain in Localization(c=3, k=0.1, t=0.6).parallel_gains]
    [0.06, 0.9, 0.064]
    """

    c: float
    k: float
    t: float
    order: int = 2

    def __post_init__(self) -> None:
        require_positive(c=self.c, t=self.t)
        require_finite(k=self.k)
        if self.order not in (2, 3):
            raise ValueError(f"order must be 2 (PID) or 3 (PIDD), not {self.order}")

    @property
    def parallel_gains(self) -> tuple[float, ...]:
        """The gains of kp + ki/s + kd·s/(t·s + 1), and for order 3, + kdd·s²/(t·s + 1)²."""
        c, k, t = self.c, self.k, self.t
        if self.order == 2:
            kp = k * (2 * c - t * c**2)
            return kp, k * c**2, k - t * kp
        c1, c2, c3 = 9 * c, 27 * c**2, 27 * c**3
        kd = k * (c1 - 2 * t * c2 + 3 * t**2 * c3)
        return k * (c2 - 2 * t * c3), k * c3, kd, k * (1 - t * c1 + t**2 * c2 - t**3 * c3)

    @property
    def paths(self) -> Paths:
        law, prefilter = self._factors()
        return Paths(law.model, law.model * prefilter.model)

    def compile(self, period: float) -> Form:
        law, prefilter = self._factors()
        return compile_rational(law, period, prefilter)

    def _factors(self) -> tuple[Rational, Rational]:
        root = self.c if self.order == 2 else 3 * self.c
        wanted, lags = (-root,) * self.order, self.order - 1
        law = Rational(wanted, (0, *(-1 / self.t,) * lags), self.k / self.t**lags)
        return law, Rational(poles=wanted, gain=root**self.order)
