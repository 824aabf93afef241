"""Mixed-sensitivity H∞ design, by python-control and slycot."""

import math
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from controllers.arrays import Complexes
from controllers.laws.form import require_positive
from controllers.laws.transfer_function import TransferFunction
from controllers.models import terms
from controllers.models.process import ProcessModel
from controllers.models.rational import Rational
from controllers.tuning.result import Tuning, all_with_positive_gain
from controllers.tuning.search import pace_of

_PADE_ORDER = 2
_MOST_STATES = 20


def hinf(
    models: Sequence[ProcessModel],
    wc: float | None = None,
    w1: ProcessModel | None = None,
    w2: ProcessModel | None = None,
    w3: ProcessModel | None = None,
    period: float | None = None,
) -> Tuning:
    """Minimise the peak of [W1·S, W2·C·S, W3·T], around the first of `models`.

    W1 defaults to (s/2 + wc)/(s + wc/1e5), which asks for Ms near 2 and a bandwidth of `wc` rad/s;
    W2 to a tenth of the model's gain; and W3, given several models, to a bound on how far they
    differ from the first. Dead time enters as Padé's approximation. Poles too fast to matter, or
    to be sampled at `period`, are removed. Needs the extra `control`.
    """
    if not (find_spec("control") and find_spec("slycot")):
        raise ValueError("needs the extra 'control': pip install 'loopwright[control]'")
    plants, action = all_with_positive_gain(models)
    if wc is None:
        late = max(plant.dead_time for plant in plants) + (period or 0)
        wc = min(*(pace_of(plant) / 3 for plant in plants), 0.5 / late if late else math.inf)
    require_positive(wc=wc)
    nominal = plants[0].pade(_PADE_ORDER)
    size = float(abs(nominal(1j * wc))) if nominal.integrators else abs(nominal.gain)
    w1 = w1 or ProcessModel.from_polynomials([0.5, wc], [1, wc / 1e5])
    w2 = w2 or ProcessModel.power(0, size / 10)
    w3 = w3 or (uncertainty_bound(plants, wc) if len(plants) > 1 else None)
    _check(nominal, [w1, w2, *([w3] if w3 else [])])

    # The solver wants numbers near 1, so time is in units of 1/wc and the model's gain is 1.
    scaled = [_off_the_origin(nominal, wc) * (1 / size), w1, w2 * (1 / size), w3]
    systems = [each and _in_time_unit(each, wc).to_control() for each in scaled]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found, gamma = _synthesise(systems)
        # With the solver's very fast pole, only values at some frequency keep their digits.
        law = Rational(tuple(found.zeros() * wc), tuple(found.poles() * wc))
        gain = (complex(found(1j)) / size / law(1j * wc)).real
    if not 0 < abs(gain) < math.inf:
        raise ValueError("found no controller; the weights are too far apart")
    corners = np.concatenate([abs(nominal.poles), abs(nominal.zeros), abs(w1.zeros), [wc]])
    fastest = min(100 * corners.max(), 20 / period if period else math.inf)
    num, den = _slowed(law * Rational(gain=float(gain)), fastest).model.polynomials
    details: dict[str, float | str] = {"gamma": float(gamma), "w1": f"{w1:.4}", "w2": f"{w2:.4}"}
    law_found = TransferFunction(num.tolist(), den.tolist())
    return Tuning(law_found, action, details | ({"w3": f"{w3:.4}"} if w3 else {}))


def _synthesise(systems: Sequence[Any]) -> tuple[Any, float]:
    """What `control.mixsyn` does. Its own search for the optimum can run for ever; this cannot."""
    import control
    from slycot import sb10ad

    plant = control.augw(*systems)
    sizes = plant.nstates, plant.ninputs, plant.noutputs, 1, 1
    best, low, high = None, 1e-6, 1e6
    for _ in range(26):
        gamma = math.sqrt(low * high) if best else high
        try:
            best = sb10ad(*sizes, gamma, plant.A, plant.B, plant.C, plant.D, job=4)[1:5]
            high = gamma
        except (ArithmeticError, ValueError):
            if best is None:
                raise ValueError(
                    "found no controller; ask for less with wc or the weights"
                ) from None
            low = gamma
    return control.ss(*best or ()), high


def uncertainty_bound(models: Sequence[ProcessModel], around: float) -> ProcessModel:
    """The tightest (high·s + low·ω)/(s + ω) above every |G/G0 - 1|, near `around` rad/s."""
    s = 1j * around * np.geomspace(1e-3, 30, 300)
    spread = np.max([abs(model(s) / models[0](s) - 1) for model in models[1:]], axis=0) + 1e-3

    def cover(corner: float, ratio: float) -> tuple[float, ProcessModel]:
        shape = ProcessModel.from_polynomials([ratio, corner], [1, corner])
        bound = shape * float((spread / abs(shape(s))).max())
        return float(np.log(abs(bound(s))).sum()), bound

    corners, ratios = around * np.geomspace(0.1, 100, 25), np.geomspace(1.1, 300, 25)
    return min((cover(c, r) for c in corners for r in ratios), key=lambda pair: pair[0])[1]


def _check(nominal: ProcessModel, weights: Sequence[ProcessModel]) -> None:
    if not all(each.is_rational and each.relative_order >= 0 for each in (nominal, *weights)):
        raise ValueError("needs a proper model and proper weights, with whole powers of s")
    if any(
        w.dead_time or w.integrators > 0 or (w.poles.real > _edge(w.poles)).any() for w in weights
    ):
        raise ValueError("the weights must be stable, without integrator or dead time")
    if weights[1].relative_order:
        raise ValueError("w2 must not vanish at high frequency")
    if nominal.integrators < 0 or (abs(nominal.poles.real) < -_edge(nominal.poles)).any():
        raise ValueError("the model must have no undamped pole, and no zero at the origin")
    if sum(each.denominator[0][0] for each in (nominal, *weights)) > _MOST_STATES:
        raise ValueError(f"the model and the weights together are past order {_MOST_STATES}")


def _edge(poles: Complexes) -> Complexes:
    return np.asarray(-1e-6 * abs(poles))


def _off_the_origin(model: ProcessModel, wc: float) -> ProcessModel:
    for _ in range(int(model.integrators)):
        model *= ProcessModel.from_polynomials([1, 0], [1, wc / 30])
    return model


def _in_time_unit(model: ProcessModel, wc: float) -> ProcessModel:
    top, bottom = (
        terms.collect((order, value * wc**order) for order, value in part)
        for part in (model.numerator, model.denominator)
    )
    return ProcessModel(top, bottom)


def _slowed(law: Rational, fastest: float) -> Rational:
    """The same below `fastest` rad/s. A pole that is needed to stay proper moves there."""
    zeros, poles = (np.array(roots, dtype=complex) for roots in (law.zeros, law.poles))
    fast_zeros, fast_poles = abs(zeros) > fastest, abs(poles) > fastest
    gain = (law.gain * np.prod(-zeros[fast_zeros]) / np.prod(-poles[fast_poles])).real
    needed = max(0, len(zeros[~fast_zeros]) - len(poles[~fast_poles]))
    kept = (*poles[~fast_poles], *[-fastest] * needed)
    return Rational(tuple(zeros[~fast_zeros]), kept, float(gain * fastest**needed))
