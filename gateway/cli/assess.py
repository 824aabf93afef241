import dataclasses
from typing import Annotated

import typer

from gateway.cli import data_options as data
from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.system.errors import InputError


def assess(
    file: data.DataFile,
    pv: Annotated[str | None, typer.Option(metavar="C", help="The measurement.")] = None,
    out: Annotated[str | None, typer.Option(metavar="C", help="The controller's output.")] = None,
    sp: Annotated[str | None, typer.Option(metavar="C", help="The setpoint.")] = None,
    mode: Annotated[str | None, typer.Option(metavar="C", help="The loop's mode.")] = None,
    auto: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="A mode in which the loop is closed; may be repeated."),
    ] = None,
    limits: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Of the output.")
    ] = None,
    dead_time: Annotated[
        str | None, typer.Option(metavar="D", help="Of the process, for the Harris index.")
    ] = None,
    time: data.Time = None,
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
    """Judge a loop's health from a record of its routine operation."""
    from gateway.workbench.datafiles.roles import MODE, OUT, PV, SETPOINT, Role
    from gateway.workbench.datafiles.spelling import Spelling
    from gateway.workbench.datafiles.trend import Timing, read_trend
    from gateway.workbench.trends.assessment import assess_trend, describe

    with reporting_errors(as_json):
        data.check_plot(plot)
        roles = [
            Role("--pv", pv, PV[:-1]),  # here, "output" is the controller's
            Role("--out", out, OUT, held=True),
            Role("--sp", sp, SETPOINT, required=False, held=True),
            Role("--mode", mode, MODE, required=False, held=True),
        ]
        timing = Timing(time, data.seconds_of(sample_time, "--sample-time"), start, end)
        trend = read_trend(
            file, roles, timing, Spelling(sheet, encoding, decimal, date_order, time_unit)
        )
        try:
            health = assess_trend(
                trend, auto or [], limits, data.seconds_of(dead_time, "--dead-time")
            )
        except ValueError as error:
            raise InputError(f"{file}: {error}") from None
        if plot:
            from gateway.workbench.trends.plots import plot_health

            plot_health(plot, file.name, trend, health)
    if as_json:
        print_json({"ok": True, **dataclasses.asdict(health), **trend.as_json()})
    else:
        data.say(f"{trend.summary()}\n")
        for name, text in describe(health).items():
            data.say(f"{name:14}{text}")
