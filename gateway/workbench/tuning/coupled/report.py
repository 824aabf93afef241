"""A pairing, and a design with all that is claimed for it."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllers import InvertedDecoupling, Mode
from controllers.analysis import judge_system
from controllers.tuning import CoupledDesign
from controllers.tuning.coupled.design import with_verdict
from controllers.tuning.coupled.figures import GAIN_ERROR, responses_of, worst_gain_error
from controllers.tuning.coupled.pairing import Pairing
from gateway.config.retuning import in_all_forms
from gateway.system.notation import format_duration
from gateway.workbench.tuning.coupled.pasted import Pasted
from gateway.workbench.tuning.coupled.subject import Subject
from gateway.workbench.tuning.coupled.tables import Tables

_FRAGILE_MS, _FRAGILE_RISE = 2.5, 1.4
_HEADINGS = {True: "", False: "# Not stable: do not use.\n", None: "# Not known to be stable.\n"}
_DOUBTED = ' But `identify` doubts this model, in which a "0" may hide an effect; see the warnings.'
_HIGH_GAIN = 30
_SLOW = 30
"""A setpoint IAE of this many times what the paired element alone would allow."""


class PairReport:
    """Also of a design that was refused, for the `reason`."""

    def __init__(self, method: str, subject: Subject, reason: str = "") -> None:
        self.method, self.subject, self.plan, self.reason = method, subject, subject.plan, reason
        self.pairing: Pairing = subject.plan.pairing
        self.warnings = list(subject.warnings)

    @property
    def ok(self) -> bool:
        return not self.reason

    @property
    def advice(self) -> tuple[bool, str]:
        if self.plan.is_cascade:
            return False, "These loops form a cascade; the figures above are those of its stages."
        worth, text = self.plan.interaction.advice
        return worth, text + _DOUBTED * bool(self.subject.doubts)

    def as_json(self) -> dict[str, Any]:
        plan, found = self.plan, self.plan.interaction
        worth, advice = self.advice
        undesigned: dict[str, Any] = {"loops": []}
        undesigned |= dict.fromkeys(("toml", "stable", "margins", "integrity"))
        return {
            "ok": self.ok,
            "method": self.method,
            "reason": self.reason or None,
            "warnings": self.warnings,
            "outputs": [*plan.outputs],
            "inputs": [*plan.inputs],
            "pairing": plan.named(self.pairing),
            "recommended_pairing": plan.named(found.pairing),
            "rga": found.rga.tolist(),
            "crossover": found.crossover,
            "rga_at_crossover": abs(found.rga_at_crossover).tolist(),
            "niederlinski": found.niederlinski(self.pairing),
            "condition_number": found.condition_number,
            "scaled_condition_number": found.scaled_condition_number,
            "rhp_zeros": [{"real": x.real, "imag": x.imag} for x in found.zeros.tolist()],
            "decoupler_advised": worth,
            "advice": advice,
            **({} if self.method == "pair" else undesigned),
        }


class DesignReport(PairReport):
    def __init__(
        self, method: str, subject: Subject, design: CoupledDesign, mode: Mode | None, period: bool
    ) -> None:
        """`period` is whether one was given."""
        self.tables, self._as_tuned = Tables(subject, design, mode), design
        pasted = Pasted(subject, self.tables) if subject.is_configuration else None
        self.design = design = with_verdict(design, pasted.verdict()) if pasted else design
        verdict, structure = design.verdict, design.structure
        super().__init__(method, subject, verdict.reason or design.shortfall)
        self.pairing = tuple(self.plan.inputs.index(each.moves) for each in structure.pairs)
        self.saved: Path | None = None
        holds = verdict.stable and self._as_tuned.verdict.stable
        with np.errstate(all="ignore"):
            self.responses = responses_of(design) if holds else None
            self.gain_error = worst_gain_error(design) if holds else None
        if pasted and (worst := self.gain_error):
            factors = dict(zip(structure.valves, worst.factors, strict=True))
            self.gain_error = replace(worst, verdict=pasted.verdict(factors))
        self.notes = [*design.notes, *self._loop_notes(), *(() if period else self._period_notes())]
        self.warnings += [*design.warnings, *verdict.warnings, *self._doubts()]
        self.warnings += [*self._other_processes(), *self.tables.warnings()]

    @property
    def ok(self) -> bool:
        return self.design.ok

    @property
    def toml(self) -> str:
        return _HEADINGS[self.design.verdict.stable] + self.tables.toml

    @property
    def gain_error_text(self) -> str:
        """Which way each valve's gain is off."""
        factors = self.gain_error.factors if self.gain_error else ()
        named = zip(self.design.structure.valves, factors, strict=False)
        return ", ".join(f"{name} {100 * (factor - 1):+.0f} %" for name, factor in named)

    def noise_gain(self, number: int) -> float | None:
        """From a loop's PV to the valve that it moves most."""
        return float(self.responses.noise_gains[:, number].max()) if self.responses else None

    def setpoint_iae(self, number: int) -> dict[str, float] | None:
        """Of each PV, after a unit step of this loop's. An inner loop has no setpoint to step."""
        structure, inner = self.design.structure, self.design.structure.inner.values()
        if not self.responses or number in inner:
            return None
        column = self.responses.setpoint_iae[:, number]
        return {pv: float(column[k]) for k, pv in enumerate(structure.pvs) if k not in inner}

    def as_json(self) -> dict[str, Any]:
        design, verdict, structure = self.design, self.design.verdict, self.design.structure
        decoupling = structure.decoupling
        added = None
        if isinstance(decoupling, InvertedDecoupling):
            realised = decoupling.realise(structure.period)
            delays = dict(zip(structure.valves, map(float, realised.input_delays), strict=True))
            added = {"input_delays": delays, "lag": realised.lag}
        return super().as_json() | {
            "toml": self.toml,
            "stable": verdict.stable,
            "margins": verdict.margins.as_json() if verdict.margins else None,
            "integrity": dict(verdict.integrity) or None,
            "ms_limit": design.ms_limit,
            "ms_held": design.ms_limit and ("ms_balanced" if design.balanced else "ms"),
            "shortfall": design.shortfall or None,
            "gain_error": self._gain_error_json(),
            "period": structure.period,
            "details": dict(design.details),
            "notes": self.notes,
            "decoupler": self.tables.decoupler,
            "added": added,
            "loops": [self._loop_json(number) for number in range(len(structure.pairs))],
            "saved": self.saved and str(self.saved),
        }

    def _loop_json(self, number: int) -> dict[str, Any]:
        structure, verdict, found = self.design.structure, self.design.verdict, self.responses
        pair = structure.pairs[number]
        keys, margins = self.tables.loops[pair.name], verdict.loop_margins.get(pair.name)
        return {
            "name": pair.name,
            "pv": pair.pv,
            "moves": pair.moves,
            "period": pair.period,
            "action": keys["action"],
            "controller": keys["controller"],
            "gains": in_all_forms(keys["controller"], pair.period),
            "stable": verdict.stable,
            "margins": margins.as_json() if margins else None,
            "load": found and asdict(found.loads[number]),
            "noise_gain": self.noise_gain(number),
            "noise_gains": found
            and dict(zip(structure.valves, found.noise_gains[:, number].tolist(), strict=True)),
            "setpoint_iae": self.setpoint_iae(number),
        }

    def _gain_error_json(self) -> dict[str, Any] | None:
        if not (worst := self.gain_error):
            return None
        margins = worst.verdict.margins
        return {
            "factors": dict(zip(self.design.structure.valves, worst.factors, strict=True)),
            "stable": worst.verdict.stable,
            "ms": margins and margins.ms,
            "ms_balanced": margins and margins.ms_balanced,
        }

    def _loop_notes(self) -> Iterator[str]:
        for pair, (kp, ki) in zip(self.design.structure.pairs, self.design.gains.T, strict=True):
            if kp < ki * pair.period:
                yield (
                    f"{pair.name} has all but pure integral action, as its ti is under one period; "
                    f"what counts is ki = kc/ti = {ki:.4g}/s"
                )
            if pair.moves in self.plan.inner_loops:
                yield f"{pair.name} is tuned on the inner loop of {pair.moves}, which is unchanged"

    def _period_notes(self) -> Iterator[str]:
        given = {
            x.period for pv, x in self.plan.known.items() if x.period and pv in self.plan.outputs
        }
        period = format_duration(self.design.structure.period)
        if not given:
            yield f"a period of {period} suits this process; --period sets another"
        elif len(given) > 1 and self.tables.decoupler:
            yield f"the loops of a decoupler share one period, so all get the shortest, {period}"

    def _other_processes(self) -> Iterator[str]:
        structure, related = self.design.structure, self.subject.related
        names = ", ".join(x.name for x in related if x not in structure.processes)
        if self.subject.is_configuration:
            if self._as_tuned.verdict.stable and self.design.verdict.stable is False:
                yield (
                    f"these gains are stable on the tuning's own model, which leaves out "
                    f"{names + ', ' if names else ''}the file's other loops, and any setpoint or "
                    "feedforward that follows a PV; --tc or a lower --ms may help"
                )
            return
        if names and self.design.verdict.stable:
            loops = structure.loops(self.design.gains)
            whole = judge_system(loops, related, structure.junctions(), integrity=False)
            state = "cannot be judged" if whole.stable is None else "are UNSTABLE"
            found = f"have {whole.margins}" if whole.stable else f"{state}: {whole.reason}"
            yield f"the design leaves out {names}; with all the processes, these loops {found}"

    def _doubts(self) -> Iterator[str]:
        if not (self.gain_error and self.responses):
            return
        verdict, structure = self.gain_error.verdict, self.design.structure
        error = f"an error of {100 * GAIN_ERROR:g} % in the inputs' gains ({self.gain_error_text})"
        lower = (
            "lower --ms"
            if self.design.is_limit_given
            else f"give an --ms below {self.design.ms:.2g}"
        )
        remedy = "use single loops" if structure.decoupling else lower
        slower = "the default method with --tc" if "f" in self.design.details else "--tc"
        margins, ms = verdict.margins, math.inf
        if verdict.stable and margins:
            ms = min(margins.ms, margins.ms_balanced)  # units alone make nothing fragile
        if ms > max(_FRAGILE_MS, _FRAGILE_RISE * self.design.ms):
            name = "Ms with the units balanced" if margins and ms < 0.998 * margins.ms else "Ms"
            effect = f"raises {name} to {ms:.3g}" if verdict.stable else "makes the loops unstable"
            effect = "cannot be judged" if verdict.stable is None else effect
            yield f"{error} {effect}; no real valve is known that well, so {remedy}"
        for k, (pair, model) in enumerate(zip(structure.pairs, structure.elements, strict=True)):
            static = self.tables.kind == "static"
            gain = self.design.gains[0, k] * (1 if static else abs(model.gain))
            if gain > _HIGH_GAIN and not model.integrators:
                yield (
                    f"{pair.name} has a loop gain of {gain:.3g}, which rests on a short dead time "
                    f"and magnifies noise; {slower} slows it"
                )
        pace = np.maximum(1 / structure.speeds, float(self.design.details.get("tc", 0)))
        sluggish = self.responses.setpoint_iae.diagonal() > _SLOW * pace
        sluggish[list(structure.inner.values())] = False
        if names := [x.name for x, slow in zip(structure.pairs, sluggish, strict=True) if slow]:
            yield (
                f"{' and '.join(names)} will follow a setpoint over {_SLOW} times more slowly than "
                "the paired element alone would allow; a higher --ms or another pairing may help"
            )
