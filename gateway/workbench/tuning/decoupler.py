"""`tune decouple`: the decoupler's table, and a tuning for each loop behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from controllers import Action, Decoupler, Fopid, Loop, Mode, Output, ProcessModel, tuning
from controllers.analysis import SystemVerdict, judge_system
from controllers.tuning import DecouplerDesign, Tuning
from controllers.tuning.decouple import cautious_time_constant
from gateway.system.notation import format_duration
from gateway.system.toml_writer import toml_table
from gateway.workbench.tuning.coupled import commands
from gateway.workbench.tuning.coupled.report import PairReport
from gateway.workbench.tuning.inputs import read_matrix
from gateway.workbench.tuning.method import Job, Method, Option, flag_of
from gateway.workbench.tuning.report import Report, Trial

_MATRICES = ("gain", "a", "b", "c")
_UNSOUND = (
    "the plant has a zero on or right of the axis, which state feedback turns into an unstable "
    "pole that no loop sees; use a static decoupler"
)
_UNKNOWN = "--gain leaves the dynamics of the coupling unknown, and the loops' stability with them"
_USE_PROCESS = (
    "loops that are each stable alone can be unstable behind a static decoupler; give every "
    "element's model with --process, which tunes and judges the whole system"
)


@dataclass(frozen=True)
class DecouplerReport:
    """Of the forms that take matrices of numbers."""

    design: DecouplerDesign
    table: dict[str, Any]
    loops: list[Report]
    """With a trial on the ideal channel only if the whole system is known to be stable."""
    verdict: SystemVerdict
    channels: Sequence[ProcessModel]
    """What each loop would see if the decoupling were perfect."""

    def ideal_trials(self) -> dict[str, Trial]:
        return {
            f"{x.method}, if perfectly decoupled": Trial.of(
                channel, x.law, x.period, x.tuning.action, x.band
            )
            for x, channel in zip(self.loops, self.channels, strict=True)
        }

    @property
    def ok(self) -> bool:
        return bool(self.verdict.stable) or self.table["kind"] == "static"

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
        return ("" if self.ok else "# Not stable: do not use.\n") + "\n\n".join(parts)

    def as_json(self) -> dict[str, Any]:
        design, whole = self.design, self.verdict.as_json()
        loops = [self._loop_json(loop) for loop in self.loops]
        worst = max(loops, key=lambda loop: (loop["margins"] or {}).get("ms", 0), default={})
        # The figures that only one loop can have, such as the phase margin, are the worst loop's.
        margins = whole["margins"] and (worst["margins"] or {}) | whole["margins"]
        return {
            "ok": self.ok,
            "method": "decouple",
            "decoupler": self.table,
            "toml": self.toml,
            "f": design.matrices.f.tolist(),
            "k": design.matrices.k.tolist(),
            "rga": None if design.relative_gains is None else design.relative_gains.tolist(),
            **{key: worst.get(key) for key in ("controller", "step")},
            **whole,
            "margins": margins,
            "loops": loops,
        }

    def _loop_json(self, loop: Report) -> dict[str, Any]:
        verdict, own = self.verdict, loop.as_json()
        margins = verdict.loop_margins.get(loop.method)
        judged = {
            "stable": verdict.stable,
            "reason": verdict.reason or None,
            "margins": margins.as_json() if margins else None,
        }
        return own | judged | {"ok": self.ok, "models": [each | judged for each in own["models"]]}


def _design(job: Job, **options: Any) -> DecouplerReport | PairReport:
    given = {key: options.pop(key) for key in _MATRICES if key in options}
    if "process" in options and not given:
        return commands.design_report("decouple", tuning.decouple_process, job, options)
    tc = options.pop("tc", None)
    if given and options:
        flags = ", ".join(map(flag_of, options))
        raise ValueError(f"{flags} cannot go with --{next(iter(given))}; give --process alone")
    table = {key: read_matrix(text, f"--{key}") for key, text in given.items()}
    if table.keys() == {"gain"}:
        return _static(job, table, tc)
    if table.keys() == {"a", "b", "c"} and not job.models:
        return _state_feedback(job, table, tc or max(1, 10 * (job.period or 0)))
    raise ValueError("needs either --process, or --gain, or --a, --b and --c without --model")


def _static(job: Job, table: dict[str, Any], tc: float | None) -> DecouplerReport:
    design = tuning.decouple_static(**table)
    if job.models and len(job.models) != len(table["gain"]):
        raise ValueError("needs one --model for each row of --gain, or none")
    if any(model.integrators for model in job.models):
        raise ValueError("a static decoupler needs models that settle")
    if job.models and tc is None:
        tc = cautious_time_constant(table["gain"], job.models, job.period or 0.0)
    channels = [model * (1 / model.gain) for model in job.models]
    loops = [
        Report(f"loop {number}", tuning.simc(channel, "pi", tc), [], job.period, job.band)
        for number, channel in enumerate(channels, 1)
    ]
    verdict = SystemVerdict([x.method for x in loops], None, _UNKNOWN, warnings=[_USE_PROCESS])
    return DecouplerReport(design, {"kind": "static", **table}, loops, verdict, channels)


def _state_feedback(job: Job, table: dict[str, Any], tc: float) -> DecouplerReport:
    design = tuning.decouple(**table)
    tunings = {f"loop {n}": _for_integrators(x, tc) for n, x in enumerate(design.channels, 1)}
    period = job.period or tc / 1000
    loops = [
        Loop(
            name,
            period,
            Report(name, x, [], job.period).law,
            x.action,
            f"{name} PV",
            mode=Mode.AUTO,
        )
        for name, x in tunings.items()
    ]
    valves = [Output(f"valve {n + 1}") for n in range(len(loops))]
    states = [f"state {n + 1}" for n in range(len(table["a"]))]
    decoupler = Decoupler("the decoupler", design.matrices, [*tunings], valves, states)
    verdict = judge_system(loops, [], [decoupler])
    if not design.sound:
        verdict = SystemVerdict(verdict.loops, False, _UNSOUND)
    elif not job.period:
        note = f"judged at a period of {format_duration(period)}; --period gives the real one"
        verdict = replace(verdict, warnings=[*verdict.warnings, note])
    reports = [
        Report(name, result, [channel] if verdict.stable else [], job.period, job.band)
        for (name, result), channel in zip(tunings.items(), design.channels, strict=True)
    ]
    keys = {"kind": "state-feedback", **table}
    return DecouplerReport(design, keys, reports, verdict, design.channels)


def _for_integrators(channel: ProcessModel, tc: float) -> Tuning:
    """SIMC's PI for one integrator, and its PID for two."""
    if channel.integrators > 2:
        raise ValueError(f"a channel becomes {channel}, which no PID can hold")
    if channel.integrators == 1:
        return tuning.simc(channel, "pi", tc)
    gain, time = 1 / (4 * tc**2), 4 * tc
    return Tuning(Fopid(2 * gain, gain / time, gain * time), Action.REVERSE, {"tc": tc})


DECOUPLE = Method(
    "An inverted, static or state-feedback decoupler, and its loops.",
    _design,
    [
        *commands.SUBJECT,
        commands.choice("kind", ("inverted", "static"), "With --process; inverted by default."),
        *commands.DESIGN,
        Option(
            "gain",
            "MATRIX",
            'Without --process: the static gains, such as "[[2, 1], [1, 3]]".',
            str,
        ),
        Option("a", "MATRIX", "For state feedback: of dx/dt = a x + b u, y = c x.", str),
        Option("b", "MATRIX", "With --a.", str),
        Option("c", "MATRIX", "With --a.", str),
    ],
    needs_model=False,
)
