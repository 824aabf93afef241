"""Luyben's biggest log-modulus tuning."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controllers.arrays import Floats
from controllers.models.process import ProcessModel
from controllers.tuning.coupled.design import (
    CoupledDesign,
    NoDesignError,
    concluded,
    judged,
    require_ms,
)
from controllers.tuning.coupled.structure import Structure
from controllers.tuning.coupled.sweep import Sweep, frequencies, peaks

_FACTORS = np.geomspace(1, 1000, 61)
_ABSURD = 5
"""A further detuning that only the PVs' units ask for."""
_POOR_MS, _USUAL_MS = 4.0, 2.5
"""Balanced. The log modulus looks at a determinant, in which one loop's peak can hide."""


def blt(structure: Structure, ms: float | None = None) -> CoupledDesign:
    """Ziegler and Nichols's PI for each loop alone, all detuned by one factor F.

    Kc = Ku/(2.2·F) and Ti = F·Pu/1.2, with the least F for which the peak of |W/(1 + W)|, where
    W = det(I + G·C) - 1, is at most 2 dB for each loop (Luyben, 1986). With `ms`, F rises further
    until that holds too; without it, if the balanced Ms is above 4, until that is 2.5.
    Raises NoDesignError if no F gives stable loops.
    """
    require_ms(ms)
    if structure.inner:
        raise ValueError("BLT is for loops side by side; the default method tunes a cascade")
    omega, count = frequencies(structure, 4), len(structure.pairs)
    sweep, notes = Sweep(structure, 1j * omega), []
    plant = structure.paired(1j * omega) * structure.signs
    ultimates = []
    for each, model in zip(structure.pairs, structure.elements, strict=True):
        if not (ultimate := _ultimate(model, math.pi / each.period)):
            ultimate = _ultimate(replace(model, dead_time=model.dead_time + each.period), math.inf)
            notes.append(
                f"{each.pv} has no ultimate gain below half the sample rate, so BLT takes one "
                "period as its dead time; the default method suits such a process better"
            )
        if not ultimate:
            raise NoDesignError(f"{each.pv} has no ultimate gain, which BLT needs")
        ultimates.append(ultimate)
    ultimate_gains, ultimate_periods = np.transpose(ultimates)

    def gains(factor: float) -> Floats:
        kc = ultimate_gains / (2.2 * factor)
        return np.array([kc, kc * 1.2 / (factor * ultimate_periods)])

    def log_modulus(factor: float) -> float:
        kp, ki = gains(factor)
        laws = kp + ki / (1j * omega[:, None])
        distance = np.linalg.det(np.eye(count) + plant * laws[:, None, :])
        return float(20 * np.log10(abs(1 - 1 / distance).max()))

    def is_stable(factor: float) -> bool:
        return sweep.is_stable(gains(factor))

    def within(limit: float, balanced: bool) -> Callable[[float], bool]:
        return lambda f: (
            is_stable(f)
            and (
                peaks(sweep.closed(gains(f)).sensitivity, balanced).max() <= 1 + 0.995 * (limit - 1)
            )
        )

    warnings, balanced = [], False
    factor = _least(lambda f: log_modulus(f) <= 2 * count and is_stable(f), 1.0)
    if factor is None:
        if not (stable := [f for f in _FACTORS if is_stable(f)]):
            raise NoDesignError("no detuning factor makes BLT stable here; try the default method")
        factor = _least(lambda f: log_modulus(f) <= min(map(log_modulus, stable)) + 0.5, stable[0])
        warnings.append(f"no detuning factor brings the log modulus down to {2 * count} dB")
    factor = factor or 1.0

    def balanced_ms(factor: float) -> float:
        sensitivity = sweep.closed(gains(factor)).sensitivity
        return float(peaks(sensitivity, True).max()) if is_stable(factor) else math.inf

    if not ms and (poor := balanced_ms(factor)) > _POOR_MS:
        own, reached = factor, (_least(within(x, True), factor) for x in (_USUAL_MS, _POOR_MS))
        factor = next(filter(None, reached), factor)
        done = f"F is raised to {factor:.3g}" if factor > own else "no larger F brings it down"
        warnings.append(
            f"BLT does not suit this process: its own F = {own:.3g} leaves the loops near "
            f"instability, with an Ms of {poor:.3g} with the units balanced, and {done}; "
            "use the default method, without --method blt"
        )
    if ms:
        unscaled, scaled = (_least(within(ms, each), factor) for each in (False, True))
        balanced = scaled is not None and (unscaled is None or unscaled > _ABSURD * scaled)
        factor = (scaled if balanced else unscaled) or factor
    details = {"f": round(float(factor), 4), "log_modulus_db": round(log_modulus(factor), 3)}
    design = replace(judged(structure, gains(factor), ms, balanced), is_limit_given=bool(ms))
    return concluded(replace(design, details=details, notes=notes, warnings=warnings))


def _ultimate(model: ProcessModel, below: float) -> tuple[float, float] | None:
    """The gain and the period with which a P controller holds the model in a steady swing."""
    omega = np.geomspace(1e-9, min(below, 1e6), 30_000)
    values = replace(model, dead_time=0.0)(1j * omega)
    lag = omega * model.dead_time - np.unwrap(np.angle(values / values[0]))
    lag += model.integrators * math.pi / 2
    if not (first := int((lag > math.pi).argmax())):
        return None
    at = float(np.interp(math.pi, lag[first - 1 : first + 1], omega[first - 1 : first + 1]))
    return 1 / float(abs(model(1j * at))), 2 * math.pi / at


def _least(holds: Callable[[float], bool], start: float) -> float | None:
    high = next((float(start * each) for each in _FACTORS if holds(start * each)), None)
    if high is None or high == start:
        return high
    low = high / _FACTORS[1]
    for _ in range(12):
        low, high = (low, middle) if holds(middle := (low + high) / 2) else (middle, high)
    return high
