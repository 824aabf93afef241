"""The kinds of model that can be fitted, each with its step response in closed form.

A structure's output is linear in its gain, or in its numerator's coefficients. Only the rest, its
`shape`, is searched for. Times in a shape are logarithms.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from controllers.arrays import Complexes, Floats
from controllers.models.process import ProcessModel

_DAMPING = (np.log(0.01), np.log(300))
_ALPHA = (0.1, 1.9)


class Structure(Protocol):
    @property
    def kind(self) -> str: ...

    def starts(self, lag: float) -> list[list[float]]:
        """Shapes that respond in about exp(`lag`) seconds."""

    def bounds(self, lags: tuple[float, float]) -> list[tuple[float, float]]: ...

    def steps(self, shape: Floats, time: Floats) -> Floats:
        """A step response for each linear coefficient, at times that are not negative."""

    def model(self, shape: Floats, coefficients: Floats) -> ProcessModel: ...

    def parameters(self, shape: Floats) -> dict[str, float]: ...


@dataclass(frozen=True)
class Lags:
    """(b0 + b1·s + ...) over factors T²s² + 2ζTs + 1, and one Ts + 1 if the order is odd."""

    kind: str
    order: int
    zeros: int = 0

    def starts(self, lag: float) -> list[list[float]]:
        pairs, single = divmod(self.order, 2)
        if not pairs:
            return [[lag]]
        starts = []
        for damping, spread in ((1.2, 0.3), (0.3, 1.2), (0.08, 1.2), (1.5, 1.5)):
            lags = lag - spread * np.arange(pairs + 1)
            shape = [value for each in lags[:pairs] for value in (each, np.log(damping))]
            starts.append(shape + [lags[-1]] * single)
            if single:  # the single lag may as well be the slow one
                starts.append([*shape, lag + spread])
        return starts

    def bounds(self, lags: tuple[float, float]) -> list[tuple[float, float]]:
        return [lags, _DAMPING] * (self.order // 2) + [lags] * (self.order % 2)

    def steps(self, shape: Floats, time: Floats) -> Floats:
        # Partial fractions need distinct poles; a nudge far below any fit's precision parts them.
        poles = self._poles(shape) * (1 + 1e-7 * np.arange(self.order))
        apart = poles[:, None] - poles + np.eye(self.order)
        residues = np.prod(-poles) / (poles * apart.prod(axis=1))
        weights = residues * poles ** np.arange(self.zeros + 1)[:, None]
        if not poles.imag.any():
            return np.asarray(weights.real @ np.expm1(poles.real[:, None] * time))  # far faster
        return np.asarray((weights @ np.expm1(poles[:, None] * time)).real)

    def model(self, shape: Floats, coefficients: Floats) -> ProcessModel:
        denominator = np.poly(self._poles(shape)).real
        return ProcessModel.from_polynomials(coefficients[::-1], denominator / denominator[-1])

    def parameters(self, shape: Floats) -> dict[str, float]:
        poles = self._poles(shape)
        lags = sorted((1 / np.abs(poles)).tolist(), reverse=True)
        if self.kind != "sopdt":
            return {"time_constant": lags[0]}
        if poles.imag.any():
            return {"time_constant": lags[0], "damping": float(np.exp(shape[1]))}
        return {"time_constant": lags[0], "time_constant_2": lags[1]}

    def _poles(self, shape: Floats) -> Complexes:
        values, paired = np.exp(shape), self.order // 2 * 2
        lag, damping = values[0:paired:2], values[1:paired:2]
        far = damping + np.sqrt(damping**2 - 1 + 0j)
        return np.concatenate([-far / lag, -1 / (far * lag), -1 / values[paired:]])


@dataclass(frozen=True)
class Integrator:
    """K/s, or with a lag K/(s·(Ts + 1)), or with a zero too (K + b·s)/(s·(Ts + 1))."""

    kind: str
    lags: int
    zeros: int = 0

    def starts(self, lag: float) -> list[list[float]]:
        return [[lag] * self.lags]

    def bounds(self, lags: tuple[float, float]) -> list[tuple[float, float]]:
        return [lags] * self.lags

    def steps(self, shape: Floats, time: Floats) -> Floats:
        ramp = time + sum(lag * np.expm1(-time / lag) for lag in np.exp(shape))
        return np.array([ramp, *(-np.expm1(-time / lag) for lag in np.exp(shape[: self.zeros]))])

    def model(self, shape: Floats, coefficients: Floats) -> ProcessModel:
        return ProcessModel.from_polynomials(coefficients[::-1], [*np.exp(shape), 1, 0])

    def parameters(self, shape: Floats) -> dict[str, float]:
        return {"time_constant": float(np.exp(shape[0]))} if self.lags else {}


@dataclass(frozen=True)
class Fractional:
    """K/(T·s^α + 1). Its shape holds τ = T^(1/α), which is in seconds, and α."""

    kind: str

    def starts(self, lag: float) -> list[list[float]]:
        return [[lag, 0.6], [lag, 1.1]]

    def bounds(self, lags: tuple[float, float]) -> list[tuple[float, float]]:
        return [(lags[0], lags[1] + 10), _ALPHA]  # a low α needs far longer to settle

    def steps(self, shape: Floats, time: Floats) -> Floats:
        return 1 - _mittag_leffler(shape[1], time / np.exp(shape[0]))[None]

    def model(self, shape: Floats, coefficients: Floats) -> ProcessModel:
        lag = (float(shape[1]), self.parameters(shape)["time_constant"])
        return ProcessModel(((0.0, float(coefficients[0])),), (lag, (0.0, 1.0)))

    def parameters(self, shape: Floats) -> dict[str, float]:
        return {"time_constant": float(np.exp(shape[0] * shape[1])), "alpha": float(shape[1])}


# Nodes on (0, 1) that crowd towards both ends, and their weights.
_NODES = 1 / (1 + np.exp(-np.linspace(-12, 12, 121)))
_WEIGHTS = _NODES * (1 - _NODES) / np.sum(_NODES * (1 - _NODES))


def _mittag_leffler(alpha: float, time: Floats) -> Floats:
    """E_α(-t^α), as a mean of decaying exponentials and, for α > 1, a damped oscillation.

    The rates are the quantiles of its spectral density. The mean is smooth in log t, so it is
    taken at a few times and interpolated: this runs thousands of times in a fit.
    """
    angle = np.pi * min(alpha, 2 - alpha)
    rates = (np.sin(angle * _NODES) / np.sin(angle * (1 - _NODES))) ** (1 / alpha)
    if time.max() == 0:
        return np.ones_like(time)
    logs = np.log(np.maximum(time, 1e-9 * time.max()))
    knots = logs.max() + np.linspace(np.log(1e-9), 0, 80)
    mean = CubicSpline(knots, np.exp(-np.exp(knots)[:, None] * rates) @ _WEIGHTS)(logs)
    if alpha > 1:
        ringing = np.exp(time * np.cos(np.pi / alpha)) * np.cos(time * np.sin(np.pi / alpha))
        mean = (1 - 2 / alpha) * mean + 2 / alpha * ringing
    return np.where(time > 0, mean, 1.0)
