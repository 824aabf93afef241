"""The maximal stability degree: the slowest closed-loop poles as far left as they will go."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from controllers.laws.fopid import Fopid
from controllers.models.process import ProcessModel
from controllers.tuning.result import PidForm, Tuning, gain_count, with_positive_gain

_PADE_ORDER = 10  # only for finding the other poles


def max_stability(model: ProcessModel, form: PidForm = "pid") -> Tuning:
    """Put a pole of multiplicity (number of gains + 1) at s = -J, for the least such J > 0.

    The dead time is taken exactly; pass `model.pade(1)` for an approximation. Another pole may lie
    right of -J, so `details` holds both `j` and the `degree` achieved. After Fiodorov and
    Izvoreanu.

    >>> from controllers import parse_model
    >>> tuning = max_stability(parse_model("0.5*exp(-s)/(10*s^2+7*s+1)"), "pi")
    >>> round(tuning.details["j"], 4), round(tuning.law.kp, 4), round(tuning.law.ki, 4)
    (0.2128, 0.9908, 0.1982)
    """
    count = gain_count(form)
    if not model.is_rational:
        raise ValueError("a fractional model has no poles on the negative axis to place")
    plant, action = with_positive_gain(model)
    num, den = (Polynomial(part[::-1]) for part in plant.polynomials)
    integrator = Polynomial([0, 1] if count > 1 else [1])

    # The poles are the roots of f + (a polynomial of the gains), with f = s·e^(Ls)·den/num. The
    # k-th derivative of f is tops[k]·e^(Ls)/num^(k+1), and the last is free of the gains.
    tops = [integrator * den]
    for k in range(1, count + 1):
        top = tops[-1]
        tops.append((top.deriv() + plant.dead_time * top) * num - k * top * num.deriv())
    roots = np.asarray(tops[-1].trim().roots(), dtype=complex)
    real = -roots[(abs(roots.imag) <= 1e-6 * abs(roots)) & (roots.real < 0)].real
    if not real.size:
        raise ValueError(
            f"no real J > 0 gives this model a {count + 1}-fold pole; try another form"
        )
    j = float(real.min())

    gains = Polynomial([0])
    for k, top in enumerate(tops[:-1]):
        derivative = top(-j) * math.exp(-plant.dead_time * j) / num(-j) ** (k + 1)
        gains -= derivative / math.factorial(k) * Polynomial([j, 1]) ** k
    ki, kp, kd = [
        *([0.0] if count == 1 else []),
        *np.asarray(gains.coef, dtype=float).tolist(),
        0.0,
        0.0,
    ][:3]
    law = Fopid(kp, ki, kd)
    return Tuning(law, action, {"j": j, "degree": _degree(plant, law, j, count + 1)})


def _degree(plant: ProcessModel, law: Fopid, j: float, multiplicity: int) -> float:
    num, den = (plant.pade(_PADE_ORDER) * law.paths.feedback).polynomials
    poles = np.roots(np.polyadd(num, den))
    # Rounding scatters the multiple pole, so leave out that many around -J.
    others = poles[np.argsort(abs(poles + j))[multiplicity:]]
    return min(j, float(-others.real.max(initial=-math.inf)))
