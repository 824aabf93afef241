import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli import data_options as data
from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.system.errors import InputError

if TYPE_CHECKING:
    from controllers.identification.fit import Fit, Identification
    from gateway.workbench.datafiles.trend import Trend

_KINDS = "fopdt, sopdt, integrating, integrating-lag, fractional or rational"


def identify(
    file: data.DataFile,
    time: data.Time = None,
    input_: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="C", help="What was moved: the valve. Up to 8 times."),
    ] = None,
    output: Annotated[
        list[str] | None, typer.Option(metavar="C", help="What responded: the PV. Up to 8 times.")
    ] = None,
    disturbance: Annotated[
        list[str] | None,
        typer.Option(metavar="C", help="A measured load: one more input, for a feedforward."),
    ] = None,
    kind: Annotated[
        str | None, typer.Option(help=f"{_KINDS}. By default, the simplest that fits.")
    ] = None,
    order: Annotated[int | None, typer.Option(metavar="N", help="Of a rational model.")] = None,
    zeros: Annotated[int | None, typer.Option(metavar="M", help="Of a rational model.")] = None,
    input_before: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X", help="The input's level before the first row. With several inputs, C=X."
        ),
    ] = None,
    name: Annotated[str, typer.Option(help="Of the process, in its table.")] = "process",
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the process's table, as TOML.")
    ] = None,
    start: data.Start = None,
    end: data.End = None,
    plot: data.Plot = None,
    as_json: AsJson = False,
    sample_time: data.SampleTime = None,
    time_unit: data.TimeUnit = None,
    date_order: data.DateOrder = None,
    decimal: data.Decimal = None,
    encoding: data.Encoding = None,
    sheet: data.Sheet = None,
) -> None:
    """Fit a process model to a step test, with one input and output or several."""
    from controllers import Process, ProcessMatrix
    from gateway.cli.identify_matrix import Signals, fit_matrix, levels_before
    from gateway.system.saving import SaveFile
    from gateway.workbench.datafiles.roles import OUT, PV, Role
    from gateway.workbench.datafiles.spelling import Spelling
    from gateway.workbench.datafiles.trend import Timing, read_trend
    from gateway.workbench.trends import process_table

    with reporting_errors(as_json):
        data.check_plot(plot)
        process_table.check_name(name)
        others = {"the data file": file, "the file of --plot": plot}
        target = SaveFile(save, "identify", others) if save else None
        signals = Signals(input_ or [], disturbance or [], output or [])
        roles = [*signals.inputs, *signals.outputs]
        if single := len(roles) == 2:
            valve, pv = (role.wanted for role in roles)
            roles = [Role("--output", pv, PV), Role("--input", valve, OUT, held=True)]
        timing = Timing(time, data.seconds_of(sample_time, "--sample-time"), start, end)
        trend = read_trend(
            file, roles, timing, Spelling(sheet, encoding, decimal, date_order, time_unit)
        )
        form = kind, order, zeros
        if single:
            before = levels_before((input_before or [])[-1:], roles[1:], trend).get("input")
            found = _fit(file, trend, before, form, plot)
            if target:
                tags, model = trend.tags, ProcessMatrix([[found.best.model]])
                process = Process(name, [tags["input"]], [tags["output"]], model)
                comments = (f"Warning: {each}" for each in found.warnings)
                target.write(process_table.process_toml(process, comments))
            _show(trend, found, as_json)
        else:
            levels = levels_before(input_before or [], signals.inputs, trend)
            report = fit_matrix(file, trend, signals, levels, form, name, plot)
            if target:
                target.write(report.toml)
            report.show(as_json)
    if save:
        print(f"Saved    {save}", file=sys.stderr)


def _fit(
    file: Path,
    trend: "Trend",
    before: float | None,
    form: tuple[str | None, int | None, int | None],
    plot: Path | None,
) -> "Identification":
    from controllers.identification import fit as identification

    u, y, (kind, order, zeros) = trend.signals["input"], trend.signals["output"], form
    try:
        with data.working("Fitting"):
            found = identification.identify(
                trend.time, u, y, kind, order=order, zeros=zeros, input_before=before
            )
    except identification.InputNeverMovesError as error:
        raise InputError(
            f"{file}: {error} (it is {trend.columns['input']!r}; see --input). "
            "If it stepped just before the first row, give its earlier level as --input-before"
        ) from None
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    if plot:
        from gateway.workbench.trends.plots import plot_fit

        plot_fit(plot, file.name, trend, found, before)
    return found


def _show(trend: "Trend", found: "Identification", as_json: bool) -> None:
    from controllers.identification.fit import POOR_FIT

    warnings = list(found.warnings)
    if found.best.fit_percent < POOR_FIT:
        warnings[0] += "; see --input-before, --from and --plot"
    if as_json:
        fits = {"fits": list(map(_as_json, found.fits)), "warnings": warnings}
        print_json({"ok": True, **_as_json(found.best), **fits, **trend.as_json()})
    else:
        _print(trend.summary(), found)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _as_json(fit: "Fit") -> dict[str, Any]:
    described = {"kind": fit.kind, "model": str(fit.model), "fit_percent": fit.fit_percent}
    return {**described, "time_constant": None, **fit.parameters}


def _print(summary: str, found: "Identification") -> None:
    from gateway.cli.tables import console, table

    best = found.best
    values = (f"{name.replace('_', ' ')} {value:.4g}" for name, value in best.parameters.items())
    data.say(f"{summary}\n\nModel    {best.model:.5}")
    print(f"         {best.kind}: {', '.join(values)}; times in seconds")
    print(f"Fit      {best.fit_percent:.2f} %")
    if len(found.fits) > 1:
        print()
        rows = (
            ["*" * (fit is best), fit.kind, f"{fit.fit_percent:.2f}", f"{fit.model:.4}"]
            for fit in found.fits
        )
        console().print(table(["", "kind", ">fit %", "model"], rows))
        print("* the simplest that fits about as well as any; --kind picks another")
