"""A pairing and a design for coupled loops, for the terminal."""

from controllers.tuning.coupled.methods import pairing_text
from controllers.tuning.coupled.zeros import zero_text
from gateway.cli.tables import table
from gateway.cli.tune_view import View, figure_text
from gateway.system.notation import format_duration
from gateway.workbench.tuning.coupled.report import DesignReport, PairReport

_MOST_ZEROS = 3
_HEADINGS = ("loop", "moves", ">kc", ">ti (s)", ">GM", ">PM", ">setpoint IAE")
_LOAD_HEADINGS = (">load IAE", ">peak", ">recovery (s)", ">noise gain")


def view(report: PairReport) -> View:
    if isinstance(report, DesignReport):
        yield report.toml
    yield from _pairing(report)
    if isinstance(report, DesignReport):
        yield from _design(report)
    elif report.reason:
        yield f"\nREFUSED: {report.reason}."
    yield from (f"WARNING: {each}." for each in report.warnings)


def _pairing(report: PairReport) -> View:
    plan, found = report.plan, report.plan.interaction
    if len(plan.outputs) == 1:
        return
    if plan.is_cascade:
        yield f"A cascade, which pairs {pairing_text(plan, report.pairing)}."
        return
    rows = [
        [pv, *(f"{x:z.3f} ({abs(y):.2f})" for x, y in zip(rest, moving, strict=True))]
        for pv, rest, moving in zip(plan.outputs, found.rga, found.rga_at_crossover, strict=True)
    ]
    yield f"Relative gains at rest (and their size at crossover, near {found.crossover:.2g} rad/s):"
    yield from (table(["", *(f">{name}" for name in plan.inputs)], rows), "")
    zeros = [
        *map(zero_text, found.zeros[:_MOST_ZEROS]),
        *["..."] * (len(found.zeros) > _MOST_ZEROS),
    ]
    yield f"  recommended pairing  {pairing_text(plan, found.pairing)}"
    if report.pairing != found.pairing:
        yield f"  pairing in use       {pairing_text(plan, report.pairing)}"
    yield f"  Niederlinski index   {found.niederlinski(report.pairing):.4g}"
    yield (
        f"  condition number     {figure_text(found.condition_number, digits=3)}; "
        f"{figure_text(found.scaled_condition_number, digits=3)} with the units scaled out"
    )
    yield f"  zeros with Re s > 0  {', '.join(zeros) or 'none found'}"
    yield report.advice[1]


def _design(report: DesignReport) -> View:
    design, verdict = report.design, report.design.verdict
    periods = sorted({each.period for each in design.structure.pairs})
    timing = f"sampled every {' and '.join(map(format_duration, periods))}"
    yield ""
    if "f" in design.details:
        factor, modulus = (figure_text(design.details[key]) for key in ("f", "log_modulus_db"))
        yield f"BLT: F = {factor}, log modulus {modulus} dB."
    if not verdict.stable:
        word = "UNDECIDED" if verdict.stable is None else "UNSTABLE"
        yield f"{word}, {timing}: {verdict.reason}."
    else:
        yield f"The whole system is stable, {timing}: {verdict.margins}."
        yield from _robustness(report)
    if report.responses:
        yield from ("", table([*_HEADINGS, *_LOAD_HEADINGS], _rows(report)), "")
        yield "Margins are with the other loops closed. A load is a unit step at the valve."
    yield from (f"Note: {each.rstrip('.')}." for each in report.notes)
    if report.saved:
        yield f"Saved to {report.saved}."
    if design.shortfall:
        yield f"NOT MET: {design.shortfall}."


def _robustness(report: DesignReport) -> View:
    if worst := report.gain_error:
        stable, margins = worst.verdict.stable, worst.verdict.margins
        effect = f"stable, {margins}" if stable else "UNDECIDED" if stable is None else "UNSTABLE"
        yield f"  gains 10 % off       {effect}, at worst ({report.gain_error_text})"
    needed = [name for name, holds in report.design.verdict.integrity.items() if not holds]
    if needed:
        yield f"  integrity            NO: the other loops need {' and '.join(needed)} in auto"
    elif len(report.pairing) > 1:
        yield "  integrity            the others stay stable with any one loop in manual"


def _rows(report: DesignReport) -> list[list[str]]:
    design, found, rows = report.design, report.responses, []
    assert found
    for k, pair in enumerate(design.structure.pairs):
        (kp, ki), load = design.gains[:, k], found.loads[k]
        margins = design.verdict.loop_margins.get(pair.name)
        figures = [
            *((margins.gain, margins.phase_deg) if margins else (None, None)),
            (report.setpoint_iae(k) or {}).get(pair.pv),
            *(load.iae, load.peak, load.recovery_time, report.noise_gain(k)),
        ]
        gains = map(figure_text, (kp, kp / ki))
        rows.append([pair.name, pair.moves, *gains, *(figure_text(x, digits=3) for x in figures)])
    return rows
