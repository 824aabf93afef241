"""Runs `tune`: one method, a comparison, or a design for coupled loops."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from gateway.cli import tune_coupled_view, tune_view
from gateway.cli.common import print_json
from gateway.system.errors import InputError
from gateway.workbench.tuning import inputs, methods
from gateway.workbench.tuning.catalogue import CATALOGUE, read_options
from gateway.workbench.tuning.coupled.report import DesignReport, PairReport
from gateway.workbench.tuning.decoupler import DecouplerReport
from gateway.workbench.tuning.inputs import blaming
from gateway.workbench.tuning.method import Job, Options
from gateway.workbench.tuning.report import Report, finite


def run(
    method: str | None,
    models: Sequence[str],
    period: str | None,
    given: Options,
    band: float,
    plot: Path | None,
    as_json: bool,
) -> bool:
    """Whether the result can be used. `method` is None for a comparison."""
    options = read_options(method, given)
    job = Job(inputs.read_models(models), inputs.read_time(period, "--period"), band=band)
    if not job.models and (method is None or CATALOGUE[method].needs_model):
        raise InputError('--model is required, such as --model "2*exp(-3*s)/(20*s+1)"')
    if plot:
        from gateway.workbench.plotting.figures import check_picture_path

        check_picture_path(plot)

    result: dict[str, Any]
    if method is None:
        options = methods.comparison_defaults(job) | options
        reports, refusals = _compare(job, options)
        usable = any(report.ok for report in reports)
        result = {"ok": usable, "methods": [r.as_json() for r in reports], "refused": refusals}
        view = tune_view.comparison(reports, refusals, options)
        trials = {report.method: report.worst for report in reports if report.worst}
    elif method not in methods.METHODS:
        if plot and method == "pair":
            raise InputError("pair has nothing to draw; --plot goes with multiloop and decouple")
        with blaming(method):
            found = CATALOGUE[method].run(job, options)
        if isinstance(found, PairReport):
            return _coupled(found, plot, as_json)
        assert isinstance(found, DecouplerReport)
        result, view = found.as_json(), tune_view.decoupler(found)
        trials = found.ideal_trials() if plot else {}
    else:
        report = _one(method, job, options)
        result, view = report.as_json(), tune_view.single(report)
        trials = {f"model {number}": trial for number, trial in enumerate(report.trials, 1)}

    if plot:
        from gateway.workbench.tuning.loop_plot import plot_loops

        if not trials:
            raise InputError("--plot has no loop to draw without a model and a tuning")
        with blaming("--plot"):
            plot_loops(plot, tune_view.title(method, job.models, job.period), trials, band)
    if as_json:
        print_json(finite(result))
    else:
        tune_view.show(view)
    return bool(result["ok"])


def _coupled(report: PairReport, plot: Path | None, as_json: bool) -> bool:
    if plot and isinstance(report, DesignReport) and report.responses:
        from gateway.workbench.tuning.coupled.plot import plot_setpoint_steps

        with blaming("--plot"):
            plot_setpoint_steps(plot, report)
    elif plot:
        report.warnings.append(f"{plot} was not drawn, as there is no stable design")
    if as_json:
        print_json(finite(report.as_json()))
    else:
        tune_view.show(tune_coupled_view.view(report))
    return report.ok


def _one(method: str, job: Job, options: Options) -> Report:
    with blaming(method), _progress(method, job) as watched:
        tuning = methods.METHODS[method].run(watched, options)
        return Report(method, tuning, job.models, job.period, job.band)


def _compare(job: Job, options: Options) -> tuple[list[Report], dict[str, str]]:
    reports, refusals = [], {}
    for method in methods.METHODS:
        try:
            reports.append(_one(method, job, options))
        except InputError as error:
            refusals[method] = str(error).removeprefix(f"{method}: ")
    return reports, refusals


@contextmanager
def _progress(name: str, job: Job) -> Iterator[Job]:
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(name, total=1)
        yield replace(job, progress=lambda share: bar.update(task, completed=share))
