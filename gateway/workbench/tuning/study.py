"""All that `stability` finds out about one law on one model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from controllers import Action, Fopid, Law, ProcessModel
from controllers.analysis import DPartition, is_stable, longest_stable_period
from controllers.analysis.regions import Span
from controllers.laws.elements import Element
from gateway.workbench.tuning.report import Trial

MAX_SLICES = 8


@dataclass(frozen=True)
class Slice:
    """The plane of (kp, ki) at one λ and kd. The ranges are None unless the gains are stable."""

    plane: DPartition
    stable: bool | None
    kp_range: Span | None
    ki_range: Span | None

    @classmethod
    def of(cls, model: ProcessModel, law: Fopid, period: float | None, action: Action) -> "Slice":
        plane, stable = (
            DPartition(model, law, period, action),
            is_stable(model, law, period, action),
        )
        return cls(
            plane, stable, *((plane.kp_range(), plane.ki_range()) if stable else (None, None))
        )

    @property
    def name(self) -> str:
        law = self.plane.law
        return f"λ = {law.lambda_:g}, kd = {law.kd:g}"

    def as_json(self) -> dict[str, Any]:
        plane = self.plane
        low, high = np.log10(plane.omega[[0, -1]])
        omega = 10 ** (np.arange(np.ceil(low * 20), high * 20) / 20)
        return {
            "lambda": plane.law.lambda_,
            "kd": plane.law.kd,
            "stable": self.stable,
            "kp_range": self.kp_range,
            "ki_range": self.ki_range,
            "boundary": np.column_stack([omega, *plane.boundary(omega)]).tolist(),
        }


class Study:
    def __init__(
        self,
        model: ProcessModel,
        law: Law,
        period: float | None,
        action: Action,
        lambdas: Sequence[float] = (),
        kds: Sequence[float] = (),
        elements: Sequence[Element] = (),
    ) -> None:
        if (lambdas or kds) and elements:
            raise ValueError("a region in (kp, ki) is drawn only without a PV filter or predictor")
        if (lambdas or kds) and not isinstance(law, Fopid):
            raise ValueError("only a pid or a fopid has a region in (kp, ki)")
        if len(lambdas) * len(kds) > MAX_SLICES:
            raise ValueError(f"--lambdas and --kds together give more than {MAX_SLICES} regions")
        self.trial = Trial.of(model, law, period, action, elements=elements)
        self.longest_period, self.longest_late_period = (
            longest_stable_period(model, law, action, write_delay=delay, elements=elements)
            for delay in (0, 1)
        )
        self.slices: list[Slice] = []
        if isinstance(law, Fopid) and not elements and self.trial.verdict.stable is not None:
            self.slices = [
                Slice.of(model, replace(law, lambda_=order, kd=kd), period, action)
                for order, kd in product(lambdas or [law.lambda_], kds or [law.kd])
            ]

    def as_json(self) -> dict[str, Any]:
        return {
            "ok": bool(self.trial.verdict.stable),
            **self.trial.as_json(),
            "period": self.trial.loop.period,
            "longest_period": self.longest_period,
            "longest_period_late_write": self.longest_late_period,
            "stable_at_any_period": self.longest_period == np.inf,
            "regions": [each.as_json() for each in self.slices],
        }
