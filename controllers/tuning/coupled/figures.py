"""What a design does to loads and to noise, and what errors in the valves' gains do to it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from controllers.analysis import SystemVerdict
from controllers.arrays import Floats
from controllers.tuning.coupled.design import CoupledDesign
from controllers.tuning.coupled.sweep import Sweep, frequencies, peaks
from controllers.tuning.coupled.transients import Transients, horizon_of

GAIN_ERROR = 0.1
_BAND = 0.02
"""Of a load's peak: the PV has recovered once it stays within it."""


@dataclass(frozen=True)
class LoadFigures:
    """Of one PV, after a unit step is added to a valve."""

    iae: float
    peak: float
    recovery_time: float | None
    """None if it does not recover."""


@dataclass(frozen=True, eq=False)
class Responses:
    """Linear, with all loops closed. The arrays are indexed by PV, step and time."""

    times: Floats
    setpoint: Floats
    """The PVs after a unit step of each loop's setpoint."""
    setpoint_iae: Floats
    load_iae: Floats
    """A column for each valve."""
    loads: list[LoadFigures]
    """For each loop, at the valve that it moves in the end."""
    noise_gains: Floats
    """The peak over frequency from each PV (a column) to each valve, above the crossover."""


@dataclass(frozen=True)
class GainError:
    """The worst way in which each valve's gain can be 10 % off."""

    factors: tuple[float, ...]
    verdict: SystemVerdict


def responses_of(design: CoupledDesign) -> Responses:
    """Of a stable design."""
    structure, gains = design.structure, design.gains
    transients = Transients(structure, 6 * horizon_of(structure, gains), 4096, 8)
    errors, loads = transients.responses(gains)
    times, weights, figures = transients.times, transients.weights, []
    for k in range(len(structure.pairs)):
        innermost = k
        while innermost in structure.inner:
            innermost = structure.inner[innermost]
        size = abs(loads[k, structure.valves.index(structure.pairs[innermost].moves)])
        after = int(np.flatnonzero(size >= _BAND * size.max())[-1]) + 1
        recovery = float(times[after]) if after < len(times) else None
        figures.append(LoadFigures(float(size @ weights), float(size.max()), recovery))
    omega = frequencies(structure, 2)
    sweep = Sweep(structure, 1j * omega[omega > min(structure.speeds.min(), omega[-2])])
    return Responses(
        times=times,
        setpoint=np.eye(len(errors))[:, :, None] - errors,
        setpoint_iae=abs(errors) @ weights,
        load_iae=abs(loads) @ weights,
        loads=figures,
        noise_gains=abs(sweep.mixer @ sweep.closed(gains).outputs).max(axis=0),
    )


def worst_gain_error(design: CoupledDesign) -> GainError:
    """All combinations of signs are ranked by a quick sweep, and the worst is judged in full."""
    structure, gains = design.structure, design.gains
    nominal = Sweep(structure, 1j * frequencies(structure, 2 if len(gains[0]) < 6 else 1))

    def severity(factors: tuple[float, ...]) -> tuple[bool, float]:
        sweep = nominal.with_input_gains(factors)
        ms = float(peaks(sweep.closed(gains).sensitivity, design.balanced).max())
        # Of two unstable systems, the one further from the edge is the worse.
        return (False, ms) if sweep.is_stable(gains) else (True, -ms)

    corners = product((1 - GAIN_ERROR, 1 + GAIN_ERROR), repeat=len(structure.valves))
    worst = max(corners, key=severity)
    return GainError(worst, structure.judge(gains, worst, integrity=False))
