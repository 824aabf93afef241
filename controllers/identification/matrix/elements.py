"""The elements of a fitted output, each with its uncertainty and the reasons to doubt it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from controllers.arrays import Floats
from controllers.identification.matrix.noise import Noise
from controllers.identification.matrix.row import RowFit, Term, without
from controllers.identification.matrix.search import DETECTED, NEGLIGIBLE_EFFECT, noise_of
from controllers.identification.structures import Integrator, Lags
from controllers.models.process import ProcessModel

_DEVIATIONS = 2.0
# An element is marked when its interval is wider than this share of it, to either side.
_LOOSE_GAIN = 0.15
_LOOSE_RESPONSE = 0.25


@dataclass(frozen=True)
class ElementFit:
    """What one input does to one output."""

    kind: str
    """As of a `Fit`, or "zero" for no detectable effect."""
    model: ProcessModel | None
    parameters: dict[str, float]
    """As of a `Fit`."""
    intervals: dict[str, tuple[float, float]]
    """Of 95 %, for each parameter. For a zero, the gains that the noise could hide."""
    doubts: tuple[str, ...] = ()
    """Why the data hardly shows it. Empty if it is well shown."""

    @property
    def response_time(self) -> float:
        """The dead time and the lags, in seconds: roughly when it has made 63 % of its move."""
        found = self.parameters
        lag = found.get("time_constant", 0.0) ** (1 / found.get("alpha", 1))
        return float(found.get("dead_time", 0.0) + lag + found.get("time_constant_2", 0.0))

    def doubted(self, reason: str) -> "ElementFit":
        return replace(self, doubts=(*self.doubts, reason))


def elements_of(fit: RowFit) -> list[ElementFit]:
    """The covariance is the sandwich (JᵀJ)⁻¹·JᵀΣJ·(JᵀJ)⁻¹, with Σ that of the noise."""
    noise = noise_of(fit)
    return [
        _element(fit, j, noise) if j in fit.terms else _zero(fit, j, noise)
        for j in range(len(fit.row.inputs))
    ]


def _covariance(tangents: Floats, free: Floats, noise: Noise) -> Floats:
    own = without(free, tangents)
    sizes = np.maximum(np.linalg.norm(tangents, axis=1), 1e-150)[:, None]
    unit = own / sizes
    estimator = np.linalg.solve(unit @ unit.T + 1e-13 * np.eye(len(unit)), unit) / sizes
    return noise.covariance(estimator)


def _element(fit: RowFit, j: int, noise: Noise) -> ElementFit:
    term, coefficients, free = fit.terms[j], fit.coefficients[j], fit.freedom(but=j)
    point = term.point.copy()
    point[0] *= point[0] > 0.01 * term.channel.step
    values = np.append(coefficients, point)
    model, parameters = _described(term, values)
    element = ElementFit(term.structure.kind, model, parameters, {})
    corner = 1j / max(element.response_time, 3 * term.channel.step)

    def figures(values: Floats) -> Floats:
        nudged, found = _described(term, values)
        change = nudged(corner) / model(corner)
        return np.array(
            [*(found.get(x, parameters[x]) for x in parameters), change.real, change.imag]
        )

    nudges = np.append(1e-5 * np.abs(coefficients) + 1e-150, term.nudges)
    slopes = np.array([figures(values + x) - figures(values) for x in np.diag(nudges)]).T / nudges
    covariance = _covariance(fit.tangents(j), free, noise)
    widths = _DEVIATIONS * np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T)))
    intervals = {
        name: (value - width if name == "gain" else max(value - width, 0.0), value + width)
        for (name, value), width in zip(parameters.items(), widths.tolist(), strict=False)
    }
    doubts = _bounds_reached(term)
    if (share := widths[0] / abs(parameters["gain"])) > _LOOSE_GAIN:
        doubts.append(f"its gain is uncertain by {_percent(share)}")
    elif (share := math.hypot(*widths[-2:])) > _LOOSE_RESPONSE:
        doubts.append(f"its dead time and lag leave its response uncertain by {_percent(share)}")
    if isinstance(term.structure, Integrator):
        if _may_leak(fit, j, free, noise):
            doubts.append("the record cannot tell its integrator from a slow lag")
    elif term.channel.span < point[0] + 2 * term.lag:
        doubts.append("the record ends long before it settles")
    return replace(element, intervals=intervals, doubts=tuple(doubts))


def _described(term: Term, values: Floats) -> tuple[ProcessModel, dict[str, float]]:
    coefficients, (dead_time, *rest) = np.split(values, [len(term.responses)])
    shape = np.array(rest)
    model = replace(term.structure.model(shape, coefficients), dead_time=float(dead_time))
    found = {"gain": float(coefficients[0]), **term.structure.parameters(shape)}
    return model, found | {"dead_time": model.dead_time}


def _bounds_reached(term: Term) -> list[str]:
    """No dead time at all is a fact of many processes, and so no bound."""
    low, high = term.bounds
    reached = []
    if term.point[0] > 0.98 * high[0]:
        reached.append("its dead time ends on a bound of the search")
    if len(term.point) > 1 and term.lag < term.channel.step / 3:
        reached.append("its lag is shorter than the samples show, at a bound of the search")
    elif (np.minimum(term.point - low, high - term.point)[1:] < 0.02).any():
        reached.append("its lag or shape ends on a bound of the search")
    return reached


def _may_leak(fit: RowFit, j: int, free: Floats, noise: Noise) -> bool:
    """Whether K/(s + 1/T) would do as well, with T as short as the record."""
    leak = -np.cumsum(fit.effect(j) * np.gradient(fit.row.time))
    variance = _covariance(np.vstack([leak, fit.tangents(j)]), free, noise)[0, 0]
    return bool(_DEVIATIONS * math.sqrt(variance) * fit.terms[j].channel.span > 1)


def _zero(fit: RowFit, j: int, noise: Noise) -> ElementFit:
    """With the largest gain that would go undetected, in an element like the output's largest."""
    if j not in fit.row.channels:
        never = ("the output has no good sample after the input's first move",)
        return ElementFit("zero", None, {"gain": 0.0}, {}, never)
    channel = fit.row.channels[j]
    like = Term(channel, Lags("fopdt", order=1), np.array([0, np.log(channel.span / 20)]))
    if fit.terms:
        largest = fit.terms[max(fit.terms, key=fit.size)]
        dead_time = min(largest.point[0], channel.longest_dead_time)
        like = Term(channel, largest.structure, np.append(dead_time, largest.point[1:]))
    response = like.responses[:1]
    own = max(float(np.linalg.norm(without(fit.freedom(), response))), 1e-150)
    hidden = math.sqrt(DETECTED * _covariance(response, fit.freedom(), noise)[0, 0])
    hidden = max(hidden, NEGLIGIBLE_EFFECT * fit.row.spread / own)
    return ElementFit("zero", None, {"gain": 0.0}, {"gain": (-hidden, hidden)})


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share < 1 else "more than its size"
