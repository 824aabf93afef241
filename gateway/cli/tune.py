from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import AsJson, reporting_errors
from gateway.cli.tune_options import Filter, Number, Period, Text, Whole, option
from gateway.system.errors import InputError

_METHODS = (
    "simc, ziegler-nichols, chr, technical-optimum, max-stability, root-locus, newton, "
    "localization, hinf, robust or decouple."
)
_COMMON = ("method", "model", "period", "compare", "band", "plot", "as_json")


def tune(
    context: typer.Context,
    method: Annotated[Text, typer.Argument(metavar="METHOD", help=_METHODS)] = None,
    model: Annotated[
        list[str] | None,
        option("EXPR", 'Such as "2*exp(-3*s)/(20*s+1)". Repeat it for other operating points.'),
    ] = None,
    period: Period = None,
    compare: Annotated[bool, typer.Option("--compare", help="All methods in one table.")] = False,
    band: Annotated[float, option("PERCENT", "Of the reported settling time; default 2.")] = 2.0,
    plot: Annotated[Path | None, option("FILE", "Draw step, output and Bode.")] = None,
    as_json: AsJson = False,
    form: Annotated[Text, option("p|pi|pid", "The rules and max-stability; default pid.")] = None,
    tf: Filter = None,
    d_weight: Annotated[Number, option("X", "The share of the setpoint that D sees.")] = None,
    tc: Annotated[Text, option("D", "simc, decouple: the closed loop's time constant.")] = None,
    wc: Annotated[Number, option("RAD/S", "newton: the crossover. hinf: the bandwidth.")] = None,
    pm: Annotated[Number, option("DEGREES", "newton: the phase margin.")] = None,
    lambda_: Annotated[Number, option("X", "newton: default by F-MIGO.", "--lambda")] = None,
    mu: Annotated[Number, option("X", "newton: default 0.5.")] = None,
    gm: Annotated[Number, option("RATIO", "newton: the least gain margin.")] = None,
    iterations: Annotated[Whole, option("N", "newton: the most steps; default 100.")] = None,
    pade: Annotated[Text, option("M/N", "max-stability: Padé for the dead time.")] = None,
    lags: Annotated[Whole, option("N", "max-stability: lags for the dead time.")] = None,
    c: Annotated[Text, option("X", "localization: the speed. decouple: a matrix.", "--c")] = None,
    k: Annotated[Number, option("X", "localization, root-locus: the gain.", "--k")] = None,
    t: Annotated[Text, option("D", "localization: the filter's time.", "--t")] = None,
    order: Annotated[Whole, option("2|3", "localization: PID (default) or PIDD.")] = None,
    settling: Annotated[Text, option("D", "localization: choose c, k and t for this.")] = None,
    ms: Annotated[Number, option("X", "Searches: the limit on Ms; default 2.")] = None,
    overshoot: Annotated[Number, option("PERCENT", "Searches: its limit; default 2.")] = None,
    hf_gain: Annotated[Number, option("X", "robust: the limit on high-frequency gain.")] = None,
    peak_out: Annotated[Number, option("X", "robust: on the output after a unit step.")] = None,
    fractional: Annotated[
        bool, typer.Option("--fractional", help="robust: free lambda and mu.")
    ] = False,
    seed: Annotated[Whole, option("N", "robust: of the search; default 0.")] = None,
    w1: Annotated[Text, option("EXPR", "hinf: the weight on S.")] = None,
    w2: Annotated[Text, option("EXPR", "hinf: the weight on C*S.")] = None,
    w3: Annotated[Text, option("EXPR", "hinf: the weight on T.")] = None,
    gain: Annotated[Text, option("MATRIX", "decouple: the static gains.")] = None,
    a: Annotated[Text, option("MATRIX", "decouple: of dx/dt = a x + b u.", "--a")] = None,
    b: Annotated[Text, option("MATRIX", "decouple: with y = c x.", "--b")] = None,
) -> None:
    """Tune a controller for a model, and print the lines to paste."""
    from gateway.cli import tune_run

    options = {
        name: value
        for name, value in context.params.items()
        if name not in _COMMON and value is not None and value is not False
    }
    with reporting_errors(as_json):
        if compare == (method is not None):
            raise InputError(f"give either --compare or a method: {_METHODS.rstrip('.')}")
        if not 0.01 <= band <= 50:
            raise InputError(f"--band must be from 0.01 to 50 percent, not {band:g}")
        chosen = method.lower() if method is not None else None
        ok = tune_run.run(chosen, model or [], period, options, band / 100, plot, as_json)
    raise typer.Exit(0 if ok else 1)
