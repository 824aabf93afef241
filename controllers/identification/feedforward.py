"""The feedforward that cancels a measured disturbance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from controllers.arrays import Floats
from controllers.blocks.core.loop import Feedforward
from controllers.models.process import ProcessModel

# The lead multiplies the disturbance's noise by lead/lag on its way to the valve.
MOST_LEAD = 10.0


@dataclass(frozen=True)
class FeedforwardDesign:
    feedforward: Feedforward
    late_by: float
    """Seconds by which the disturbance reaches the PV sooner than the valve can."""
    approximate: bool
    """Whether one lead and one lag fall short of the ideal."""
    remainder: float
    """The PV's peak after a step of the disturbance, as a share of that without feedforward."""


def design_feedforward(
    signal: str, valve: ProcessModel, disturbance: ProcessModel
) -> FeedforwardDesign:
    """F = -g_d/g_u, as gain·e^(-dead_time·s)·(1 + lead·s)/(1 + lag·s), to be added to the output.

    `valve` is g_u and `disturbance` is g_d, the models from each to the PV (Seborg and others,
    Process Dynamics and Control, chapter 15). The gain is exact. Where the form cannot hold the
    rest, it is fitted for the least squared error of the PV after a step. Raises ValueError if only
    one of the two integrates.

    >>> from controllers import parse_model
    >>> g_u, g_d = parse_model("2*exp(-3*s)/(10*s+1)"), parse_model("exp(-7*s)/(30*s+1)")
    >>> design_feedforward("FT-1", g_u, g_d).feedforward
    Feedforward(signal='FT-1', gain=-0.5, lead=10.0, lag=30.0, dead_time=4.0)
    """
    if valve.integrators != disturbance.integrators:
        which = "valve" if valve.integrators > disturbance.integrators else "disturbance"
        raise ValueError(f"only the {which}'s effect integrates, so no gain balances the two")
    gain, ahead = -disturbance.gain / valve.gain, disturbance.dead_time - valve.dead_time
    lead, lag = _lag_of(valve), _lag_of(disturbance)
    exact = _is_first_order(valve) and _is_first_order(disturbance) and lead <= MOST_LEAD * lag
    found = Feedforward(signal, gain, lead, lag, max(ahead, 0.0))
    horizon = max(lead, lag) + max(valve.dead_time, disturbance.dead_time)
    if not exact:
        found = _fitted(found, valve, disturbance, horizon)
    time = np.linspace(0, 5 * horizon or 1, 500)
    upset = disturbance.step_response(time)
    left = upset + (valve * _model_of(found)).step_response(time)
    remainder = float(np.abs(left).max() / np.abs(upset).max())
    return FeedforwardDesign(found, max(-ahead, 0.0), not exact, remainder)


def _lag_of(model: ProcessModel) -> float:
    """The sum of its lags; or for a fractional model, its one lag in seconds."""
    if len(model.denominator) == 1:
        return 0.0
    (order, coefficient), (lowest, last) = model.denominator[-2:]
    return float(abs(coefficient / last) ** (1 / (order - lowest)))


def _is_first_order(model: ProcessModel) -> bool:
    orders = model.denominator[0][0] - model.denominator[-1][0]
    return len(model.numerator) == 1 and model.is_rational and orders <= 1


def _model_of(form: Feedforward) -> ProcessModel:
    top = [form.gain * form.lead, form.gain]
    return ProcessModel.from_polynomials(top, [form.lag, 1], form.dead_time)


def _fitted(
    start: Feedforward, valve: ProcessModel, disturbance: ProcessModel, horizon: float
) -> Feedforward:
    """By Parseval's theorem, on the spectrum of the PV's error, or of its rate if it integrates."""
    s = 1j * np.geomspace(0.03, 100, 300) / horizon
    weight = s**valve.integrators / np.sqrt(np.abs(s) * horizon) / disturbance.gain
    g_u, g_d = valve(s) * weight, disturbance(s) * weight

    def form(x: Floats) -> Feedforward:
        ratio, lag, dead_time = (x * [1, horizon, horizon]).tolist()
        return replace(start, lead=ratio * lag, lag=lag, dead_time=dead_time)

    def errors(x: Floats) -> Floats:
        left = g_d + g_u * _model_of(form(x))(s)
        return np.append(left.real, left.imag)

    lag = max(start.lag, start.lead / MOST_LEAD * 1.01, horizon / 100)
    late = start.dead_time / horizon
    starts = [start.lead / lag, lag / horizon, late], [0.5, 0.2, late], [2, 0.1, late + 0.1]
    bounds = [0, 1e-3, 0], [MOST_LEAD, 10, 10]
    best = min((least_squares(errors, x, bounds=bounds) for x in starts), key=lambda x: x.cost)
    return form(np.where(best.x < 1e-4, 0, best.x))
