"""The results of `tune` and `stability`, for the terminal."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rich.table import Table

from controllers import Fopid, ProcessModel
from controllers.analysis import StepFigures, Verdict
from controllers.analysis.regions import Span
from controllers.arrays import Floats
from gateway.cli.gain_view import forms_lines, gains_text
from gateway.cli.tables import console, table
from gateway.system.notation import format_duration
from gateway.system.toml_writer import toml_lines
from gateway.workbench.tuning.decoupler import DecouplerReport
from gateway.workbench.tuning.method import Options
from gateway.workbench.tuning.report import Report, Trial
from gateway.workbench.tuning.study import Study

View = Iterator[str | Table]

_FIGURES = ("stable", ">GM", ">PM", ">Ms", ">rise", ">overshoot", ">settling", ">peak out")
_WORDS = {True: "yes", False: "NO", None: "unknown"}


def show(view: Iterable[str | Table]) -> None:
    for part in view:
        if isinstance(part, str):
            print(part)  # unwrapped, so that TOML can be pasted
        else:
            console().print(part)


def title(method: str | None, models: Sequence[ProcessModel], period: float | None) -> str:
    subject = f"{models[0]:.4}" if len(models) == 1 else f"{len(models)} models"
    if len(subject) > 70:
        subject = f"{subject[:67]}..."
    worst = " (each at its highest Ms)" if method is None and len(models) > 1 else ""
    return (
        f"{method or 'All methods'}{f' on {subject}' if models else ''}{worst}, {_timing(period)}"
    )


def single(report: Report) -> View:
    yield report.toml + "\n"
    found = (f"{key} {figure_text(value)}" for key, value in report.details.items())
    yield f"{report.method}: {', '.join(found) or 'done'}"
    yield from forms_lines(report.gains) if report.gains else ()
    if len(report.trials) == 1:
        yield from _one_loop(report.trials[0], report.band)
    elif report.trials:
        rows = [
            [str(n), *_figures(trial.verdict, trial.step)]
            for n, trial in enumerate(report.trials, 1)
        ]
        yield from ("", table(["model", *_FIGURES], rows), "")
        for number, trial in enumerate(report.trials, 1):
            yield from [f"Model {number}: {_verdict(trial)}"] if not trial.verdict.stable else []
    else:
        yield "Not judged: give --model for that."
    if report.tuning.shortfall:
        yield f"NOT MET: {report.tuning.shortfall}."
    if report.trials and not report.period:
        bare = isinstance(report.law, Fopid) and report.law.kd and report.law.tf is None
        filtered = ", where the derivative gets a filter" if bare else ""
        yield f"Give --period to judge the loop as it will run{filtered}."


def comparison(reports: Sequence[Report], refusals: Mapping[str, str], options: Options) -> View:
    rows = [[r.method, *_figures(r.verdict, r.step)] for r in reports]
    yield from (table(["method", *_FIGURES], rows), "")
    if reports:
        yield f'With action = "{reports[0].tuning.action}", {_timing(reports[0].period)}:'
    for report in reports:
        yield f"{report.method:<18}{toml_lines({'controller': report.controller})}"
        yield from _isa_form(report, "")
    yield f"\nAsked of newton and hinf: --wc {options['wc']:g} (and --pm {options['pm']:g})."
    yield f"Asked of localization: --settling {options['settling']:g}."
    for report in reports:
        yield from (
            [f"{report.method}: {report.tuning.shortfall}."] if report.tuning.shortfall else []
        )
    for why in dict.fromkeys(refusals.values()):
        yield f"Left out, {', '.join(name for name in refusals if refusals[name] == why)}: {why}."


def decoupler(report: DecouplerReport) -> View:
    design = report.design
    yield report.toml + "\n"
    yield f"F = {_matrix(design.matrices.f)}"
    if design.matrices.k.size:
        yield f"K = {_matrix(design.matrices.k)}"
    if design.relative_gains is not None:
        yield f"Relative gain array = {_matrix(design.relative_gains)}"
    for loop in report.loops:
        yield from _isa_form(loop, loop.method)
    if not report.loops:
        yield "Each loop sees a static gain of 1. Give a --model for each to tune it."
    verdict = report.verdict
    if verdict.stable:
        rows = [
            [x.method, *_figures(Verdict(True, margins=verdict.loop_margins[x.method]), x.step)]
            for x in report.loops
        ]
        yield from ("", f"The whole system is stable: {verdict.margins}.")
        yield from ("Each loop, with the others closed:", table(["", *_FIGURES], rows), "")
    else:
        yield f"{'NOT JUDGED' if verdict.stable is None else 'UNSTABLE'}: {verdict.reason}."
    yield from (f"WARNING: {each}." for each in verdict.warnings)


def study(found: Study) -> View:
    yield from _one_loop(found.trial, 0.02)
    prompt, late = _period(found.longest_period), _period(found.longest_late_period)
    yield f"  longest period  {prompt}; {late} if the write lands one period late"
    if len(found.slices) > 1:
        rows = [
            [s.name, _WORDS[s.stable], _span(s.kp_range), _span(s.ki_range)] for s in found.slices
        ]
        yield from ("", table(["", "stable", "kp alone", "ki alone"], rows))
    elif found.slices and (only := found.slices[0]).stable:
        yield f"  stable gains    kp {_span(only.kp_range)}, or ki {_span(only.ki_range)}"


def _isa_form(report: Report, name: str) -> View:
    if (forms := report.gains) and forms["isa"]:
        yield f"{name:<18}ISA form: {gains_text(forms['isa'], forms['tf'])}"


def _one_loop(trial: Trial, band: float) -> View:
    yield _verdict(trial)
    if margins := trial.verdict.margins:
        gain = _at(figure_text(margins.gain, "unlimited"), margins.phase_crossover)
        gain += f"; {margins.gain_low:.4g} downward" if margins.gain_low else ""
        gain += f"; {margins.gain_limit:.4g} at high frequency" if margins.gain_limit else ""
        yield f"  gain margin     {gain}"
    if margins and trial.verdict.stable:
        phase = "unlimited" if margins.phase_deg is None else f"{margins.phase_deg:.1f} deg"
        yield f"  phase margin    {_at(phase, margins.crossover)}"
        yield f"  delay margin    {_seconds(margins.delay, 'unlimited')}"
        yield f"  peaks           Ms {margins.ms:.4g}, Mt {margins.mt:.4g}"
    if tolerance := trial.verdict.tolerance:
        yield f"  tolerates       {tolerance}"
    if step := trial.step:
        yield f"  setpoint step   rises in {_seconds(step.rise_time)}, " + (
            f"overshoots {step.overshoot_percent:.1f} %, "
            f"settles ({band * 100:g} %) in {_seconds(step.settling_time)}"
        )
        ends = f"; the PV ends at {step.final_value:.4g}" * (abs(step.final_value - 1) > 1e-3)
        peak = figure_text(step.peak_output, "unlimited")
        yield f"  peak output     {peak} for a unit step{ends}"


def _verdict(trial: Trial) -> str:
    verdict, timing = trial.verdict, _timing(trial.loop.period)
    if verdict.warning:
        return f"Stable on its model, {timing}. WARNING: {verdict.warning}."
    if verdict.stable:
        return f"Stable, {timing}."
    return f"{'UNDECIDED' if verdict.stable is None else 'UNSTABLE'}, {timing}: {verdict.reason}."


def _figures(verdict: Verdict, step: StepFigures | None) -> list[str]:
    margins, cells = verdict.margins, [_WORDS[verdict.stable]]
    if margins and verdict.stable:
        phase = "-" if margins.phase_deg is None else f"{margins.phase_deg:.0f}"
        cells += [f"{margins.gain:.3g}" if margins.gain else "-", phase, f"{margins.ms:.2f}"]
    if step:
        cells += [_seconds(step.rise_time, digits=3), f"{step.overshoot_percent:.1f} %"]
        cells += [_seconds(step.settling_time, digits=3), figure_text(step.peak_output, digits=3)]
    return cells


def _timing(period: float | None) -> str:
    return f"sampled every {format_duration(period)}" if period else "in continuous time"


def figure_text(value: float | str | None, absent: str = "-", digits: int = 4) -> str:
    if value is None or isinstance(value, str):
        return value or absent
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e7 else f"{value:.{digits}g}"


def _seconds(value: float | None, absent: str = "-", digits: int = 4) -> str:
    return absent if value is None else f"{figure_text(value, digits=digits)} s"


def _at(text: str, omega: float | None) -> str:
    if omega is None:
        return text
    place = "rest" if omega < 1e-20 else "high frequency" if omega > 1e20 else f"{omega:.4g} rad/s"
    return f"{text} at {place}"


def _period(seconds: float | None) -> str:
    return "unlimited" if seconds == math.inf else _seconds(seconds, "none", digits=3)


def _span(span: Span | None) -> str:
    return "" if span is None else f"from {span[0]:.4g} to {span[1]:.4g}"


def _matrix(rows: Floats) -> str:
    return f"[{', '.join('[' + ', '.join(f'{x + 0.0:.6g}' for x in row) + ']' for row in rows)}]"
