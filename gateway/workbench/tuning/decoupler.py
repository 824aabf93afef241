"""`tune decouple`: the decoupler's table, and a tuning for each loop behind it."""

from dataclasses import dataclass
from typing import Any

from controllers import Action, Fopid, ProcessModel, tuning
from controllers.tuning import DecouplerDesign, Tuning
from gateway.system.toml_writer import toml_table
from gateway.workbench.tuning.inputs import read_matrix, read_time
from gateway.workbench.tuning.method import Job, Method, Option
from gateway.workbench.tuning.report import Report

_UNSOUND = (
    "the plant has a zero on or right of the axis, which state feedback turns into an unstable "
    "pole that no loop sees; use a static decoupler"
)


@dataclass(frozen=True)
class DecouplerReport:
    design: DecouplerDesign
    table: dict[str, Any]
    loops: list[Report]

    @property
    def reason(self) -> str:
        return "" if self.design.sound else _UNSOUND

    @property
    def ok(self) -> bool:
        return self.design.sound and all(loop.ok for loop in self.loops)

    @property
    def toml(self) -> str:
        """With names in capitals where the plant's own belong."""
        numbers = range(1, len(self.design.matrices.f) + 1)
        wiring: dict[str, Any] = {
            "loops": [f"LOOP-{n}" for n in numbers],
            "outputs": [{"out": f"VALVE-{n}"} for n in numbers],
        }
        if "a" in self.table:
            wiring["states"] = [f"STATE-{n + 1}" for n in range(len(self.table["a"]))]
        parts = [toml_table(("decouplers", "NAME"), self.table | wiring)]
        for name, loop in zip(wiring["loops"], self.loops, strict=False):
            parts.append(f"{toml_table(('loops', name), {})}\n{loop.toml}")
        return "\n\n".join(parts)

    def as_json(self) -> dict[str, Any]:
        design, loops = self.design, [loop.as_json() for loop in self.loops]
        worst = max(self.loops, key=lambda loop: loop.trials[0].severity, default=None)
        shared = worst.as_json() if worst else {}
        return {
            "ok": self.ok,
            "method": "decouple",
            "decoupler": self.table,
            "toml": self.toml,
            "f": design.matrices.f.tolist(),
            "k": design.matrices.k.tolist(),
            "rga": None if design.relative_gains is None else design.relative_gains.tolist(),
            **{
                key: shared.get(key)
                for key in ("controller", "stable", "reason", "margins", "step")
            },
            **({} if design.sound else {"stable": False, "reason": self.reason}),
            "loops": loops,
        }


def _design(job: Job, tc: float | None = None, **matrices: str) -> DecouplerReport:
    table = {key: read_matrix(text, f"--{key}") for key, text in matrices.items()}
    if table.keys() == {"gain"}:
        kind, design = "static", tuning.decouple_static(**table)
        if job.models and len(job.models) != len(table["gain"]):
            raise ValueError("needs one --model for each row of --gain, or none")
        if any(model.integrators for model in job.models):
            raise ValueError("a static decoupler needs models that settle")
        channels = [model * (1 / model.gain) for model in job.models]
        tunings = [tuning.simc(channel, "pi", tc) for channel in channels]
    elif table.keys() == {"a", "b", "c"} and not job.models:
        kind, design = "state-feedback", tuning.decouple(**table)
        channels = design.channels
        tunings = [
            _for_integrators(each, tc or max(1, 10 * (job.period or 0))) for each in channels
        ]
    else:
        raise ValueError("needs either --gain, or --a, --b and --c without --model")
    loops = [
        Report(f"loop {number}", result, [channel], job.period, job.band)
        for number, (result, channel) in enumerate(zip(tunings, channels, strict=True), 1)
    ]
    return DecouplerReport(design, {"kind": kind, **table}, loops)


def _for_integrators(channel: ProcessModel, tc: float) -> Tuning:
    """SIMC's PI for one integrator, and its PID for two."""
    if channel.integrators > 2:
        raise ValueError(f"a channel becomes {channel}, which no PID can hold")
    if channel.integrators == 1:
        return tuning.simc(channel, "pi", tc)
    gain, time = 1 / (4 * tc**2), 4 * tc
    return Tuning(Fopid(2 * gain, gain / time, gain * time), Action.REVERSE, {"tc": tc})


DECOUPLE = Method(
    "A static or state-feedback decoupler, and its loops.",
    _design,
    [
        Option("gain", "MATRIX", 'The static gains, such as "[[2, 1], [1, 3]]".', str),
        Option("a", "MATRIX", "For state feedback: of dx/dt = a x + b u, y = c x.", str),
        Option("b", "MATRIX", "With --a.", str),
        Option("c", "MATRIX", "With --a.", str),
        Option("tc", "D", "The closed loops' time constant.", str, read_time),
    ],
    needs_model=False,
)
