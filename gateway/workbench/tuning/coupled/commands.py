"""The methods of `tune` that take `--process`, and their options."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from controllers import Mode, tuning
from controllers.tuning import CoupledDesign, NoDesignError
from gateway.system.errors import InputError
from gateway.system.notation import format_duration, parse_duration
from gateway.system.saving import SaveFile
from gateway.workbench.tuning.coupled.report import DesignReport, PairReport
from gateway.workbench.tuning.coupled.subject import read_subject
from gateway.workbench.tuning.inputs import read_time
from gateway.workbench.tuning.method import Job, Method, Option

_RETRIES = 3


def choice(name: str, words: Sequence[str], text: str) -> Option:
    def read(word: str, flag: str) -> str:
        if word.lower() not in words:
            raise InputError(f"{flag} must be {', '.join(words[:-1])} or {words[-1]}, not {word!r}")
        return word.lower()

    return Option(name, "|".join(words), text, str, read)


SUBJECT = [
    Option("process", "FILE", "A TOML file with a [processes.NAME] table.", str),
    Option("name", "NAME", "The process to take, if the file has several. Repeatable.", list[str]),
    Option("input_", "TAG", "An input that the loops may move. Repeatable.", list[str]),
    Option("output", "TAG", "An output to control; by default all. Repeatable.", list[str]),
    Option("pairing", "PAIRS", 'Such as "top=reflux,bottom=steam"; by default the best.', str),
]
DESIGN = [
    Option("ms", "X", "The limit on the whole system's Ms; by default 1.6 where it can be met."),
    choice("favour", ("setpoint", "both", "load"), "Which response counts most."),
    Option(
        "tc", "D", "The closed loops' time constant; with --process, the least.", str, read_time
    ),
    choice("mode", ("manual", "auto", "off"), "Of the printed loops; new ones are in manual."),
    Option("save", "FILE", "Write the tables to this file too.", str),
]


def design_report(
    method: str, designer: Callable[..., CoupledDesign], job: Job, options: dict[str, Any]
) -> PairReport:
    subject = read_subject(**_subject_options(job, options), keep_inner=method == "decouple")
    mode, save = options.pop("mode", None), options.pop("save", None)
    if job.period and not 0.001 <= job.period <= 3600:
        raise InputError("--period must be from 1ms to 1h")
    others = {"the --process file": subject.path}
    target = None if save is None else SaveFile(Path(save), "tune", others)
    printed = job.period and parse_duration(format_duration(job.period))

    def reported(design: CoupledDesign) -> DesignReport:
        return DesignReport(method, subject, design, mode and Mode(mode), bool(job.period))

    design_for = partial(designer, subject.plan, printed, **options)
    try:
        report = _within_the_limit(design_for, reported)
    except NoDesignError as error:
        return PairReport(method, subject, str(error))
    if target and report.ok:
        target.write(report.toml)
        report.saved = Path(save)
    elif target:
        report.warnings.append(f"{save} was not written")
    return report


def _within_the_limit(
    design_for: Callable[..., CoupledDesign], reported: Callable[[CoupledDesign], DesignReport]
) -> DesignReport:
    """Tuned for a lower Ms, if the whole file misses an `--ms` that the tuning's model meets."""
    first = report = reported(design := design_for())
    limit = design.ms_limit or 0.0
    for _ in range(_RETRIES):
        if not (design.ok and report.design.shortfall):
            break
        aim = 1 + 0.97 * (design.ms - 1) * (limit - 1) / (report.design.ms - 1)
        design = design_for(ms=max(aim, 1.01))
        report = reported(replace(design, ms_limit=limit))
    return report if report.ok else first


def _subject_options(job: Job, options: dict[str, Any]) -> dict[str, Any]:
    if job.models:
        raise InputError("--model is for a single loop; here --process gives the models")
    return {each.name: options.pop(each.name) for each in SUBJECT if each.name in options}


def _pair(job: Job, **options: Any) -> PairReport:
    return PairReport("pair", read_subject(**_subject_options(job, options)))


def _multiloop(job: Job, method_: str = "optimal", **options: Any) -> PairReport:
    if method_ == "blt" and options.keys() & {"favour", "tc"}:
        raise InputError("--method blt takes neither --favour nor --tc")
    return design_report("multiloop", tuning.multiloop, job, options | {"method": method_})


PAIR = Method("Which input suits which output, and whether to decouple.", _pair, SUBJECT, False)
MULTILOOP = Method(
    "PI loops that act on each other, or a cascade, tuned together.",
    _multiloop,
    [*SUBJECT, choice("method_", ("optimal", "blt"), "The least IAE, or Luyben's BLT."), *DESIGN],
    needs_model=False,
)
