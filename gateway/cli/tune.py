from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import AsJson, reporting_errors
from gateway.cli.tune_command import GIVEN
from gateway.cli.tune_options import Period, Text, option
from gateway.system.errors import InputError


def tune(
    context: typer.Context,
    method: Annotated[Text, typer.Argument(metavar="METHOD", help="One of those below.")] = None,
    model: Annotated[
        list[str] | None,
        option("EXPR", 'Such as "2*exp(-3*s)/(20*s+1)". Repeat it for other operating points.'),
    ] = None,
    period: Period = None,
    compare: Annotated[bool, typer.Option("--compare", help="All methods in one table.")] = False,
    band: Annotated[float, option("PERCENT", "Of the reported settling time; default 2.")] = 2.0,
    plot: Annotated[Path | None, option("FILE", "Draw step, output and Bode.")] = None,
    as_json: AsJson = False,
) -> None:
    """Tune a controller for a model, and print the lines to paste.

    `loopwright tune METHOD --help` shows a method's own options.
    """
    from gateway.cli import tune_run
    from gateway.workbench.tuning.catalogue import CATALOGUE

    with reporting_errors(as_json):
        if compare == (method is not None):
            *most, last = CATALOGUE
            raise InputError(f"give either --compare or a method: {', '.join(most)} or {last}")
        if not 0.01 <= band <= 50:
            raise InputError(f"--band must be from 0.01 to 50 percent, not {band:g}")
        chosen = method.lower() if method is not None else None
        given = context.meta[GIVEN]
        ok = tune_run.run(chosen, model or [], period, given, band / 100, plot, as_json)
    raise typer.Exit(0 if ok else 1)
