"""A FOPID with a flat phase at the crossover, by Newton's method."""

import math

import numpy as np

from controllers.analysis.stability import judge
from controllers.arrays import Floats
from controllers.laws.fopid import Fopid
from controllers.laws.form import require_positive
from controllers.models.process import ProcessModel
from controllers.models.terms import Terms
from controllers.tuning.reduction import tangent_of
from controllers.tuning.result import Tuning, with_positive_gain

MAX_ITERATIONS = 1000
_TOLERANCE = 1e-10
_SHORTFALLS = {
    "success": "",
    "iteration-limit": "Newton's method did not converge; try another crossover or phase margin",
    "singular-jacobian": "the Jacobian is singular: these orders cannot meet all three conditions",
    "low-gain-margin": "the gain margin is below the asked minimum; lower the crossover",
}


def newton(
    model: ProcessModel,
    wc: float,
    pm: float,
    lambda_: float | None = None,
    mu: float = 0.5,
    gm: float | None = None,
    iterations: int = 100,
) -> Tuning:
    """Solve |CG| = 1, arg CG = pm - 180° and d(arg CG)/dω = 0 at `wc` rad/s for kp, ki and kd.

    λ defaults to `f_migo`. `details["outcome"]` is "success", "iteration-limit",
    "singular-jacobian", or "low-gain-margin" if that is below the ratio `gm`. After Tepljakov,
    Petlenkov and Belikov, 2015.

    >>> from controllers import parse_model
    >>> law = newton(parse_model("66.16*exp(-1.93*s)/(12.72*s^0.5+1)"), wc=0.1, pm=60).law
    >>> round(law.kp, 6), round(law.ki, 6), round(law.kd, 6), law.lambda_
    (-0.002934, 0.010305, 0.053355, 0.9)
    """
    require_positive(wc=wc, iterations=iterations, gm=1 if gm is None else gm)
    if iterations > MAX_ITERATIONS:
        raise ValueError(f"iterations may be {MAX_ITERATIONS} at most")
    if not 0 < pm < 180:
        raise ValueError(f"the phase margin must be between 0 and 180 degrees, not {pm:g}")
    plant, action = with_positive_gain(model)
    lambda_ = f_migo(plant) if lambda_ is None else lambda_
    Fopid(0, lambda_=lambda_, mu=mu)  # checks the orders

    s, orders = 1j * wc, np.array([0, -lambda_, mu])
    basis = s**orders
    wanted = -np.exp(1j * math.radians(pm)) / plant(s)
    plant_slope = _log_slope(plant.numerator, s) - _log_slope(plant.denominator, s)
    plant_slope -= plant.dead_time * s

    def equations(gains: Floats) -> tuple[Floats, Floats]:
        """The three errors, and their Jacobian."""
        value = gains @ basis
        # Gain and phase as one complex error: it has the same root, and cannot lead astray.
        miss, slope = value / wanted - 1, gains @ (orders * basis) / value
        errors = np.array([miss.real, miss.imag, (slope + plant_slope).imag])
        rows = basis / wanted, (orders - slope) * basis / value
        return errors, np.array([rows[0].real, rows[0].imag, rows[1].imag])

    gains, outcome, count = np.full(3, 1 / abs(plant.gain)), "iteration-limit", 0
    while count < iterations and outcome == "iteration-limit":
        errors, jacobian = equations(gains)
        scaled = jacobian / abs(basis)  # free of units, and then of the distance to the root
        scaled[:2] *= abs(wanted / (gains @ basis))
        if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > 1e12:
            outcome = "singular-jacobian"
            break
        gains, count = gains - np.linalg.solve(jacobian, errors), count + 1
        if np.linalg.norm(equations(gains)[0]) < _TOLERANCE:
            outcome = "success"

    kp, ki, kd = gains.tolist()
    law = Fopid(kp, ki, kd, lambda_, mu)
    if outcome == "success" and gm and (margins := judge(plant, law).margins):
        outcome = "low-gain-margin" if (margins.gain or math.inf) < gm else outcome
    return Tuning(law, action, {"outcome": outcome, "iterations": count}, _SHORTFALLS[outcome])


def f_migo(model: ProcessModel) -> float:
    """λ from τ = L/(L + T), for K·e^(-Ls) over T·s^α + 1, s^α or s·(T·s^α + 1).

    For any other rational model, L and T come from the tangent to its step response.
    """
    match model.numerator, model.denominator:
        case ((0, _),), ((_, high), (0 | 1, low)) if high / low > 0:
            share = model.dead_time / (model.dead_time + high / low)
        case ((0, _),), ((order, _),) if order > 0:
            share = 0.0  # an integrator is a lag without end
        case _ if model.is_rational:
            try:
                curve = tangent_of(model)
            except ValueError:
                raise ValueError("F-MIGO finds no lag in this model; give lambda") from None
            share = curve.dead_time / (curve.dead_time + curve.lag)
        case _:
            raise ValueError("F-MIGO does not cover a fractional model of this form; give lambda")
    return 0.7 if share < 0.1 else 0.9 if share < 0.4 else 1.0 if share < 0.6 else 1.1


def _log_slope(terms: Terms, s: complex) -> complex:
    """d log(sum) / d log s."""
    parts = [(order, value * s**order) for order, value in terms]
    return sum(order * part for order, part in parts) / sum(part for _, part in parts)
