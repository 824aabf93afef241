"""A tuning as it will be pasted, and what it does on each model."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from controllers import Action, Fopid, Law, Localization, ProcessModel
from controllers.analysis import ClosedLoop, StepFigures, Verdict, judge, step_figures
from controllers.laws.elements import Element
from controllers.tuning import Tuning
from controllers.tuning.result import rounded
from gateway.config.controller_tables import law_of, table_of
from gateway.config.retuning import in_all_forms
from gateway.system.notation import format_duration
from gateway.system.toml_writer import toml_lines

_DIGITS = 7


@dataclass(frozen=True)
class Trial:
    """One law on one model."""

    loop: ClosedLoop
    verdict: Verdict
    step: StepFigures | None

    @classmethod
    def of(
        cls,
        model: ProcessModel,
        law: Law,
        period: float | None,
        action: Action,
        band: float = 0.02,
        elements: Sequence[Element] = (),
    ) -> "Trial":
        loop = ClosedLoop(model, law, period, action, elements=elements)
        verdict = judge(model, law, period, action, elements=elements)
        return cls(loop, verdict, step_figures(loop, band))

    @property
    def severity(self) -> tuple[bool, bool, float]:
        stable, margins = self.verdict.stable, self.verdict.margins
        return stable is False, stable is None, margins.ms if margins else 0.0

    def as_json(self) -> dict[str, Any]:
        step = asdict(self.step) if self.step else None
        return {"model": f"{self.loop.model:.10}", **self.verdict.as_json(), "step": step}


class Report:
    """The law that is judged is read back from the printed table, rounding and all."""

    def __init__(
        self,
        method: str,
        tuning: Tuning,
        models: Sequence[ProcessModel],
        period: float | None,
        band: float = 0.02,
    ) -> None:
        self.method, self.tuning, self.period, self.band = method, tuning, period, band
        self.controller = _shortened(table_of(tuning.law))
        self.law = law_of(self.controller)
        if period:
            self.law.compile(period)
        self.trials = [Trial.of(model, self.law, period, tuning.action, band) for model in models]

    @property
    def worst(self) -> Trial | None:
        return max(self.trials, key=lambda trial: trial.severity, default=None)

    @property
    def verdict(self) -> Verdict:
        """If all models are stable, with the worst of each margin over them."""
        if not (worst := self.worst):
            return Verdict(None, "there is no model to judge it on")
        if not (worst.verdict.stable and worst.verdict.margins):
            return worst.verdict
        each = [trial.verdict.margins for trial in self.trials if trial.verdict.margins]
        by_gain = min(each, key=lambda margins: margins.gain or math.inf)
        by_phase = min(each, key=lambda margins: margins.phase_deg or math.inf)
        margins = replace(
            by_gain,
            gain_low=max((m.gain_low for m in each if m.gain_low), default=None),
            phase_deg=by_phase.phase_deg,
            crossover=by_phase.crossover,
            delay=min((m.delay for m in each if m.delay is not None), default=None),
            ms=max(m.ms for m in each),
            mt=max(m.mt for m in each),
        )
        return Verdict(True, margins=margins)

    @property
    def ok(self) -> bool:
        return not self.tuning.shortfall and all(trial.verdict.stable for trial in self.trials)

    @property
    def step(self) -> StepFigures | None:
        """The worst of each figure over the models."""
        steps = [trial.step for trial in self.trials if trial.step]
        if not steps or len(steps) < len(self.trials):
            return None

        def worst(name: str, best: float = 0.0) -> Any:
            values = [getattr(step, name) for step in steps]
            return None if None in values else max(values, key=lambda value: abs(value - best))

        others = ("overshoot_percent", "rise_time", "settling_time", "peak_output")
        return StepFigures(worst("final_value", 1.0), *map(worst, others))

    @property
    def details(self) -> dict[str, float | str]:
        law, details = self.law, dict(self.tuning.details)
        if isinstance(law, Localization):
            details |= zip(("kp", "ki", "kd", "kdd"), law.parallel_gains, strict=False)
        elif isinstance(law, Fopid) and law.kp and law.lambda_ == law.mu == 1:
            # As a DCS's own block would have them.
            details |= {"ti": law.kp / law.ki} if law.ki else {}
            details |= {"td": law.kd / law.kp} if law.kd else {}
        return details

    @property
    def gains(self) -> dict[str, Any] | None:
        """Of a PID, in each form."""
        return in_all_forms(self.controller, self.period)

    @property
    def toml(self) -> str:
        keys: dict[str, Any] = {"period": format_duration(self.period)} if self.period else {}
        keys |= {"action": self.tuning.action.value, "controller": self.controller}
        if len(self.trials) == 1:
            keys["model"] = f"{self.trials[0].loop.model:.10}"
        stable = all(trial.verdict.stable for trial in self.trials)
        return ("" if stable else "# Not stable: do not use.\n") + toml_lines(keys)

    def as_json(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "method": self.method,
            "controller": self.controller,
            "gains": self.gains,
            "action": self.tuning.action.value,
            "period": self.period,
            "toml": self.toml,
            **self.verdict.as_json(),
            "step": asdict(step) if (step := self.step) else None,
            "shortfall": self.tuning.shortfall or None,
            "details": self.details,
            "models": [trial.as_json() for trial in self.trials],
        }


def finite(value: Any) -> Any:
    """With null for infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_shortened(each) for each in value]
    return rounded(value, _DIGITS) + 0.0 if isinstance(value, float) else value
