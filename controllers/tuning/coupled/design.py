"""Tunes all the loops of a structure, and holds the result to the verdict on the whole."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from controllers.analysis import SystemVerdict
from controllers.arrays import Floats
from controllers.tuning.coupled.search import Aim, Found, Search
from controllers.tuning.coupled.structure import Structure
from controllers.tuning.coupled.sweep import Sweep, frequencies, peaks
from controllers.tuning.result import rounded

DEFAULT_MS = 1.6
Favour = Literal["setpoint", "both", "load"]
LOAD_WEIGHTS: Mapping[str, float] = {"setpoint": 0.2, "both": 0.5, "load": 0.95}

_ABSURD, _ABSURD_IF_ASKED = 5, 25
"""Factors on a loop's IAE. A limit on the unscaled Ms that costs more is a matter of units."""
_INNER_SHARES = (0.6, 0.3)
"""Of Ms - 1, for the inner loops of a cascade: the outer ones need the rest."""
_CASCADE = (
    "a cascade's Ms also counts how far the outer loop moves the inner PV, so the default limit "
    "gives a gentle outer loop; a higher --ms gives a faster one"
)


class NoDesignError(ValueError):
    """The process is sound, but this structure cannot control it. The message gives the remedy."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)


@dataclass(frozen=True, eq=False)
class CoupledDesign:
    """PI loops. `verdict` is on exactly these gains, which are rounded to four digits."""

    structure: Structure
    gains: Floats
    """A row of kp and a row of ki."""
    verdict: SystemVerdict
    ms_limit: float | None
    balanced: bool = False
    """Whether the limit is on `ms_balanced`."""
    details: Mapping[str, float | str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    """What was chosen or added on the way."""
    warnings: Sequence[str] = ()
    shortfall: str = ""
    """What was asked for and not reached."""
    is_limit_given: bool = False

    @property
    def ms_name(self) -> str:
        return "Ms with the units balanced" if self.balanced else "Ms"

    @property
    def ms(self) -> float:
        """The one that is held to the limit."""
        if not (self.verdict.stable and (margins := self.verdict.margins)):
            return math.inf
        return margins.ms_balanced if self.balanced else margins.ms

    @property
    def ok(self) -> bool:
        return bool(self.verdict.stable) and not self.shortfall


def tune_together(
    structure: Structure, ms: float | None = None, favour: Favour = "both", tc: float | None = None
) -> CoupledDesign:
    """The least Σ (1 - w)·log IAE(setpoint steps) + w·log IAE(loads) over the PVs, within `ms`.

    `favour` sets w. No loop crosses over above 1/`tc`. Without `ms` the limit is 1.6, or more
    where that cannot be met. Raises NoDesignError if no stable gains are found.
    """
    require_ms(ms)
    if favour not in LOAD_WEIGHTS:
        raise ValueError(f"the aim must be setpoint, both or load, not {favour!r}")
    limit, warnings = ms or DEFAULT_MS, []
    aim = Aim(limit, True, LOAD_WEIGHTS[favour], 1 / tc if tc else math.inf)
    design = _within(structure, aim, _ABSURD_IF_ASKED if ms else _ABSURD)
    if ms is None and limit < design.ms < math.inf:
        limit = max(2.0, math.ceil(11.5 * design.ms) / 10)
        warnings.append(
            f"no PI tuning was found that keeps {design.ms_name} within {DEFAULT_MS:g}; the "
            f"least is {design.ms:.3g}, so the loops are held to {limit:g}"
        )
        relaxed = _within(structure, replace(aim, ms=limit), _ABSURD)
        design = relaxed if relaxed.ms <= limit else replace(design, ms_limit=limit)
    notes = [_CASCADE] if structure.inner and ms is None else []
    details: dict[str, float | str] = {"favour": favour, **({"tc": tc} if tc else {})}
    design = replace(design, is_limit_given=bool(ms))
    return concluded(replace(design, details=details, notes=notes, warnings=warnings))


def require_ms(ms: float | None) -> None:
    if ms is not None and not 1.01 <= ms <= 100:
        raise ValueError(f"the limit on Ms must be from 1.01 to 100, not {ms:g}")


def judged(structure: Structure, gains: Floats, ms: float | None, balanced: bool) -> CoupledDesign:
    printed = np.vectorize(rounded)(gains)
    verdict = structure.judge(printed)
    if ms and verdict.margins and verdict.margins.ms <= ms:
        balanced = False
    return CoupledDesign(structure, printed, verdict, ms, balanced)


def concluded(design: CoupledDesign) -> CoupledDesign:
    """With its shortfall, and a word on which Ms is held."""
    limit, margins = design.ms_limit, design.verdict.margins
    if not (limit and margins and design.verdict.stable):
        return design
    if design.ms > limit:
        name = design.ms_name
        missed = f"no tuning was found with {name} within {limit:g}; this one has {design.ms:.3g}"
        return replace(design, shortfall=missed)
    if not design.balanced:
        return design
    units = (
        f"the limit of {limit:g} is held on ms_balanced, which is {margins.ms_balanced:.3g}. The "
        f"unscaled Ms is {margins.ms:.3g}, because it compares the PVs in their own units; "
        "that cannot be lowered so far, or only with far slower loops"
    )
    return replace(design, warnings=[*design.warnings, units])


def with_verdict(design: CoupledDesign, verdict: SystemVerdict) -> CoupledDesign:
    """Judged anew, among loops and processes of which the tuning knew less."""
    whole, limit = replace(design, verdict=verdict), design.ms_limit
    if not (limit and verdict.stable and design.ms <= limit < whole.ms / 1.001):
        return whole
    if has_others := len(verdict.loops) > len(design.structure.pairs):
        whole = replace(whole, balanced=True)  # no tuning of these loops undoes another PV's units
        if whole.ms <= limit:
            return concluded(whole)
    text = (
        f"the tuning holds the limit of {limit:g} on its own model, but with all the loops, "
        f"processes, operating points and curves, {whole.ms_name} is {whole.ms:.3g}"
    )
    if has_others:
        text += ", as it counts how far the other loops' PVs move too; read each loop's margins"
    if design.is_limit_given:
        return replace(whole, shortfall=text)
    return replace(whole, warnings=[*design.warnings, text])


def _within(structure: Structure, asked: Aim, absurd: float) -> CoupledDesign:
    limit, sweep = asked.ms, Sweep(structure, 1j * frequencies(structure, 3))
    aim = replace(asked, ms=1 + 0.995 * (limit - 1))
    if not (found := _tuned(structure, aim)):
        remedy = "use single loops" if structure.decoupling else "another pairing may help"
        if any(each.integrators > 1.5 for each in structure.elements):
            remedy = "an element that integrates twice needs derivative action"
        raise NoDesignError(
            f"no PI gains were found that hold these loops stable together; {remedy}"
        )
    if abs(peaks(sweep.closed(found.gains).sensitivity, False).max() / found.ms - 1) > 1e-3:
        unscaled = _tuned(structure, replace(aim, balanced=False), found.gains)
        if unscaled and unscaled.ms <= max(limit, found.ms):
            price = unscaled.errors - found.errors
            if (
                price.max() < math.log(absurd)
                or price.mean() < 0
                or unscaled.ms <= limit < found.ms
            ):
                aim, found = replace(aim, balanced=False), unscaled
    if len(structure.levels) == 1 < len(structure.pairs) and not structure.is_inverted:
        aim, found = _with_integrity(structure, sweep, aim, found, limit)

    design = judged(structure, found.gains, limit, aim.balanced)
    for _ in range(4):
        if not found.ms <= limit < design.ms < math.inf:
            break
        aim = replace(aim, ms=1 + 0.995 * (found.ms - 1) * (limit - 1) / (design.ms - 1))
        found = _tuned(structure, aim, found.gains) or found
        design = judged(structure, found.gains, limit, aim.balanced)
    return design


def _with_integrity(
    structure: Structure, sweep: Sweep, aim: Aim, found: Found, limit: float
) -> tuple[Aim, Found]:
    """Tuned anew, where that keeps the others stable with one more loop in manual."""
    tried: set[int] = set()
    masks = 1 - np.eye(len(structure.pairs))
    while lacking := [
        k
        for k, mask in enumerate(masks)
        if k not in tried and not sweep.is_stable(found.gains * mask)
    ]:
        tried.add(lacking[0])
        wider = replace(aim, spare=(*aim.spare, lacking[0]))
        if (other := _tuned(structure, wider)) and other.ms <= max(limit, found.ms):
            aim, found = wider, other
    return aim, found


def _tuned(structure: Structure, aim: Aim, near: Floats | None = None) -> Found | None:
    """From the inside out. `near` is a stable start, if there is no cascade."""
    *inner_levels, outermost = structure.levels
    if not inner_levels:
        return _level(structure, outermost, np.zeros((2, len(outermost))), aim, near)
    results = []
    for share in _INNER_SHARES:
        gains, found = np.zeros((2, len(structure.pairs))), None
        for depth, level in enumerate(structure.levels):
            part = share + (1 - share) * depth / len(inner_levels)
            if not (
                found := _level(structure, level, gains, replace(aim, ms=1 + part * (aim.ms - 1)))
            ):
                break
            gains = found.gains
        results += [found] if found else []
    return min(results, key=lambda x: (max(x.ms, 1.002 * aim.ms), x.errors.sum()), default=None)


def _level(
    structure: Structure, level: list[int], fixed: Floats, aim: Aim, near: Floats | None = None
) -> Found | None:
    with np.errstate(all="ignore"):
        return Search(structure, level, fixed).tuned(aim, near)
