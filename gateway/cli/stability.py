from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.cli.gain_options import Form, Kc, Kd, Ki, Kp, Pb, Td, Tf, Ti, given_gains
from gateway.cli.tune_options import Number, Period, Text, option
from gateway.system.errors import InputError


def stability(
    model: Annotated[str, option("EXPR", 'From output to PV, such as "2*exp(-3*s)/(20*s+1)".')],
    kp: Kp = None,
    ki: Ki = None,
    kd: Kd = None,
    kc: Kc = None,
    pb: Pb = None,
    ti: Ti = None,
    td: Td = None,
    form: Form = None,
    pv_range: Annotated[Text, option("LOW,HIGH", "Of the PV, for a proportional band.")] = None,
    out_range: Annotated[Text, option("LOW,HIGH", "Of the output, likewise.")] = None,
    lambda_: Annotated[Number, option("X", "The integral's order; default 1.", "--lambda")] = None,
    mu: Annotated[Number, option("X", "The derivative's order; default 1.")] = None,
    tf: Tf = None,
    controller: Annotated[
        Text, option("TABLE", "Instead of gains: any controller table of the configuration.")
    ] = None,
    action: Annotated[str, option("reverse|direct", "Default reverse: e = SP - PV.")] = "reverse",
    period: Period = None,
    pv_filter: Annotated[Text, option("D", "A first-order filter on the PV.")] = None,
    predictor: Annotated[Text, option("smith", "A Smith predictor on the model.")] = None,
    lambdas: Annotated[Text, option("X,X", "A region for each of these orders.")] = None,
    kds: Annotated[Text, option("X,X", "A region for each of these kd.")] = None,
    plot: Annotated[Path | None, option("FILE", "Draw the stable region in (kp, ki).")] = None,
    kp_range: Annotated[Text, option("LOW,HIGH", "Of the picture.")] = None,
    ki_range: Annotated[Text, option("LOW,HIGH", "Of the picture.")] = None,
    as_json: AsJson = False,
) -> None:
    """Judge a tuning on a model: verdict, margins, longest period and stable gains."""
    from controllers import Action
    from gateway.cli import tune_view
    from gateway.workbench.tuning import inputs
    from gateway.workbench.tuning.report import finite
    from gateway.workbench.tuning.study import MAX_SLICES, Study

    with reporting_errors(as_json):
        if action.lower() not in tuple(Action):
            raise InputError(f"--action must be reverse or direct, not {action!r}")
        gains = given_gains(kp=kp, ki=ki, kd=kd, kc=kc, pb=pb, ti=ti, td=td, form=form)
        gains |= given_gains(lambda_=lambda_, mu=mu, tf=tf)
        seconds = inputs.read_time(period, "--period")
        law = inputs.read_law(gains, controller, seconds, inputs.read_spans(pv_range, out_range))
        (plant,) = inputs.read_models([model])
        orders = inputs.read_numbers(lambdas, "--lambdas", MAX_SLICES)
        slices = inputs.read_numbers(kds, "--kds", MAX_SLICES)
        spans = inputs.read_span(kp_range, "--kp-range"), inputs.read_span(ki_range, "--ki-range")
        if (elements := inputs.read_elements(plant, predictor, pv_filter)) and not seconds:
            raise InputError("--pv-filter and --predictor are judged as they run; give --period")
        with inputs.blaming("stability"):
            study = Study(plant, law, seconds, Action(action.lower()), orders, slices, elements)
            result = finite(study.as_json())
        if plot:
            from gateway.workbench.tuning.region_plot import plot_study

            with inputs.blaming("--plot"):
                plot_study(plot, tune_view.title("Stability", [plant], seconds), study, spans)
    if as_json:
        print_json(result)
    else:
        tune_view.show(tune_view.study(study))
    raise typer.Exit(0 if result["ok"] else 1)
