"""From a plan to a design: single loops, a cascade, or loops behind a decoupler."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from controllers import InvertedDecoupling, static_decoupling
from controllers.arrays import Complexes, Floats
from controllers.tuning.coupled import limits
from controllers.tuning.coupled.blt import blt
from controllers.tuning.coupled.design import CoupledDesign, Favour, NoDesignError, tune_together
from controllers.tuning.coupled.pairing import ENDLESS_RAMP, Pairing
from controllers.tuning.coupled.plan import Plan
from controllers.tuning.coupled.structure import Structure
from controllers.tuning.coupled.sweep import frequencies
from controllers.tuning.coupled.wording import with_names
from controllers.tuning.coupled.zeros import zero_text
from controllers.tuning.result import rounded

_MOST_PAIRINGS = 11
_MOST_POINTS = 20_000
_EXACT = "the decoupler needs no added delay or lag"
_SINGLE = "Use single loops (`tune multiloop`)"
_LONGER = "lengthen the period"
_CASCADE = (
    "these loops form a cascade, and a decoupler goes on its outer loops. Give each stage a "
    "process of its own, tune the inner loops first (`tune multiloop --name`), put them in the "
    "file, and run this again"
)


def multiloop(
    plan: Plan,
    period: float | None = None,
    ms: float | None = None,
    method: Literal["optimal", "blt"] = "optimal",
    favour: Favour = "both",
    tc: float | None = None,
) -> CoupledDesign:
    """A PI loop for each pair of the plan, tuned together; a cascade from the inside out.

    "optimal" gives the least integrated error within `ms`, as `tune_together` defines it, and
    "blt" is Luyben's method. Raises NoDesignError if the pairing cannot be made stable.

    >>> from controllers import Process, ProcessMatrix
    >>> from controllers.tuning import plan
    >>> column = Process("column", ["reflux", "steam"], ["top", "bottom"], ProcessMatrix.parse([
    ...     ["12.8*exp(-s)/(16.7*s+1)", "-18.9*exp(-3*s)/(21*s+1)"],
    ...     ["6.6*exp(-7*s)/(10.9*s+1)", "-19.4*exp(-3*s)/(14.4*s+1)"],
    ... ]))
    >>> design = multiloop(plan([column]), period=0.1, method="blt")
    >>> round(design.details["f"], 3), design.gains[0]
    (2.545, array([0.375 , 0.0754]))
    """
    if method not in ("optimal", "blt"):
        raise ValueError(f"the method must be optimal or blt, not {method!r}")
    structure = plan.structure(period)
    _refuse_a_ramp(plan)
    if (index := plan.interaction.niederlinski(plan.pairing)) < 0:
        raise NoDesignError(
            f"the Niederlinski index of this pairing is {index:.3g}. Below 0, loops with integral "
            "action that are each stable alone are unstable together, whatever their gains. "
            f"Pair {pairing_text(plan, plan.interaction.pairing)}"
        )
    return blt(structure, ms) if method == "blt" else tune_together(structure, ms, favour, tc)


def decouple_process(
    plan: Plan,
    period: float | None = None,
    ms: float | None = None,
    kind: Literal["inverted", "static"] = "inverted",
    favour: Favour = "setpoint",
    tc: float | None = None,
) -> CoupledDesign:
    """A decoupler, and its PI loops tuned on the decoupled process as `tune_together` does.

    "inverted" is u_i = v_i - Σ (g_ij/g_ii)·u_j (Wade, 1997), so that loop i sees g_ii alone.
    Unless the plan's pairing was given, others are tried where that one cannot be realised or is
    unstable inside; if none works, this raises NoDesignError. "static" is u = G(0)⁻¹·v.

    >>> from controllers import Process, ProcessMatrix
    >>> from controllers.tuning import plan
    >>> model = ProcessMatrix.parse([["1/(s+1)", "2/(s+3)"], ["1/(s+1)", "1/(s+1)"]])
    >>> decouple_process(plan([Process("P", ["a", "b"], ["x", "y"], model)]))
    Traceback (most recent call last):
    controllers.tuning.coupled.design.NoDesignError: an inverted decoupler would be unstable...
    """
    if kind not in ("inverted", "static"):
        raise ValueError(f"the kind must be inverted or static, not {kind!r}")
    if plan.is_cascade:
        raise ValueError(_CASCADE)
    if len(plan.outputs) < 2:
        raise ValueError("one output needs no decoupler; `tune multiloop` tunes its loop")
    _refuse_a_ramp(plan)
    if kind == "static":
        if not _has_static(plan):
            works = plan.whole_process and not _attempt(plan, period, plan.pairing).cause
            raise NoDesignError(
                "no constant matrix decouples this process, since one input makes several outputs "
                f"ramp and the others cannot offset that. {_SINGLE}"
                + ", or `--kind inverted`"
                * bool(works)
            )
        decoupling = static_decoupling(static_gains(plan))
        return tune_together(plan.structure(period, decoupling=decoupling), ms, favour, tc)
    structure, notes = _inverted(plan, period)
    design = tune_together(structure, ms, favour, tc)
    return replace(design, notes=[*notes, *design.notes])


def static_gains(plan: Plan) -> Floats:
    """Rounded, in the order of the pairs. A row that integrates holds the rates of its ramps."""
    paired = plan.interaction.process.select(range(len(plan.pairing)), plan.pairing)
    orders = np.where(limits.present(paired), limits.table_of(paired, "integrators"), -math.inf)
    leading = orders > orders.max(axis=1, keepdims=True) - 1e-9
    gains = np.where(leading, limits.table_of(paired, "gain"), 0.0)
    return np.asarray(np.vectorize(rounded)(gains, 7))


def _has_static(plan: Plan) -> bool:
    gains = static_gains(plan)
    return bool(gains.any(axis=0).all()) and not limits.is_singular(gains)


def _refuse_a_ramp(plan: Plan) -> None:
    if not plan.is_cascade and limits.hides_a_ramp(plan.interaction.process):
        raise NoDesignError(ENDLESS_RAMP)


def pairing_text(plan: Plan, pairing: Pairing) -> str:
    return ", ".join(f"{pv} with {name}" for pv, name in plan.named(pairing).items())


def _inverted(plan: Plan, period: float | None) -> tuple[Structure, list[str]]:
    if plan.whole_process is None:
        raise ValueError("an inverted decoupler needs all its inputs and outputs in one process")
    attempts = [first := _attempt(plan, period, plan.pairing)]
    if first.cause.endswith(_LONGER):
        raise NoDesignError(f"an inverted decoupler {first.cause} (--period)")
    if first.cause or not (first.has_integrity or plan.given_pairing):
        for pairing in islice(_other_pairings(plan), _MOST_PAIRINGS):
            attempts.append(_attempt(plan, period, pairing))
            if attempts[-1].has_integrity:
                break
    best = min(attempts, key=lambda each: (bool(each.cause), not each.has_integrity))
    if best.cause:
        real = [zero for zero in plan.interaction.zeros if not zero.imag]
        others = " No other pairing that was tried does better." * (len(attempts) > 1)
        cause = _cancelled(real[0]) if real else first.cause
        static = ", or a static decoupler (`--kind static`)" * _has_static(plan)
        raise NoDesignError(f"an inverted decoupler {cause}.{others} {_SINGLE}{static}")
    if best is first:
        return best.structure, best.notes
    instead = pairing_text(plan, best.pairing)
    if plan.given_pairing:
        raise NoDesignError(
            f"with this pairing, an inverted decoupler {first.cause}. Pair {instead}"
        )
    cause = first.cause or "would be unstable inside with one loop in manual"
    note = f"pairing {pairing_text(plan, plan.pairing)}, an inverted decoupler {cause}"
    return best.structure, [f"{note}; so this design pairs {instead}", *best.notes]


class _Attempt(NamedTuple):
    pairing: Pairing
    structure: Structure
    cause: str
    """Why it cannot be used."""
    notes: list[str]
    has_integrity: bool


def _attempt(plan: Plan, period: float | None, pairing: Pairing) -> _Attempt:
    paired = plan.interaction.process.select(range(len(pairing)), pairing)
    structure = plan.structure(period, pairing, decoupling := InvertedDecoupling(paired))
    try:
        notes = decoupling.realise(structure.period).notes
    except ValueError as error:
        text = str(error) if str(error).endswith(_LONGER) else str(error).partition(";")[0]
        cause = f"cannot be realised: {with_names(text, structure.pairs)}"
        return _Attempt(pairing, structure, cause, [], False)
    notes = [with_names(each, structure.pairs) for each in notes] or [_EXACT]
    inner = _inner_response(structure, decoupling)
    if cause := _instability(inner, plan.interaction.zeros):
        return _Attempt(pairing, structure, cause, notes, False)
    parts = (np.delete(np.delete(inner, k, axis=1), k, axis=2) for k in range(len(pairing)))
    return _Attempt(pairing, structure, "", notes, not any(map(_encircles, parts)))


def _cancelled(zero: complex) -> str:
    return (
        "would be unstable inside: the process has a zero in the right half-plane, at "
        f"{zero_text(zero)}, which the decoupler turns into a pole"
    )


def _other_pairings(plan: Plan) -> Iterator[Pairing]:
    """Those with the least dead time come first: delays can make only those exactly causal."""
    ranking, process = plan.interaction.ranking, plan.interaction.process
    delays, orders = (
        limits.table_of(process, figure)[np.arange(len(plan.outputs)), ranking].sum(axis=1)
        for figure in ("dead_time", "relative_order")
    )
    for row in np.lexsort((orders > orders.min() + 1e-9, delays > delays.min() * (1 + 1e-9))):
        if (pairing := tuple(ranking[row].tolist())) != plan.pairing:
            yield pairing


def _inner_response(structure: Structure, decoupling: InvertedDecoupling) -> Complexes:
    """D, from rest up to half the sample rate, closely enough to follow its dead times."""
    period = structure.period
    ripples = 4 * len(structure.pairs) * decoupling.longest_delay(period) / period
    even = np.linspace(0, math.pi / period, int(min(200 + ripples, _MOST_POINTS)))[1:]
    return decoupling.response(period, 1j * np.union1d(frequencies(structure, 2), even))


def _encircles(inner: Complexes) -> bool:
    """Nyquist's criterion on det(I - D), the decoupler's own loop."""
    distance = np.linalg.det(np.eye(inner.shape[1]) - inner)
    return bool(abs(np.angle(distance[1:] / distance[:-1]).sum()) > np.pi / 2)


def _instability(inner: Complexes, zeros: Complexes) -> str:
    """Empty if the decoupler is stable inside, also with dead times that are a little off."""
    high = float(abs(np.linalg.eigvals(inner[-100:])).max())
    if high < 1 and not _encircles(inner):
        return ""
    if zeros.size and (high < 1 or not zeros[0].imag):
        return _cancelled(zeros[0])
    if high >= 1:
        return (
            f"would be unstable inside: its inner loop has a gain of {high:.3g} at high "
            "frequency, where it must be below 1, as the cross effects are the quicker ones"
        )
    return "would be unstable inside: its inner loop has too much gain for its dead times"
