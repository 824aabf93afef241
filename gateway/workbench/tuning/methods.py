"""The methods of `tune` for a single loop. A new one is a function and an entry in `METHODS`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from controllers import Action, Fopid, Localization, ProcessModel, tuning
from controllers.tuning import Tuning
from controllers.tuning.result import gain_count, rounded, with_positive_gain
from controllers.tuning.search import pace_of
from gateway.workbench.tuning.inputs import blaming, read_model, read_numbers, read_time
from gateway.workbench.tuning.method import Job, Method, Option, Options


def _of_first_model(method: Callable[..., Tuning]) -> Callable[..., Tuning]:
    def run(job: Job, **options: Any) -> Tuning:
        finish = {key: options.pop(key) for key in ("tf", "d_weight") if key in options}
        result = method(job.models[0], **options)
        assert isinstance(result.law, Fopid)
        return replace(result, law=replace(result.law, **finish))

    return run


def _newton(model: ProcessModel, **options: Any) -> Tuning:
    if not {"wc", "pm"} <= options.keys():
        raise ValueError(
            "needs --wc, the crossover in rad/s, and --pm, the phase margin in degrees"
        )
    return tuning.newton(model, **options)


def _max_stability(
    model: ProcessModel, pade: str | None = None, lags: int | None = None, **options: Any
) -> Tuning:
    if pade is not None and lags is not None:
        raise ValueError("takes --pade or --lags, not both")
    if pade is not None:
        if not all(map(str.isdecimal, orders := pade.split("/", 1))):
            raise ValueError("--pade must be an order, or two such as 1/2")
        model = model.pade(*map(int, orders))
    return tuning.max_stability(model if lags is None else model.lags(lags), **options)


def _localization(job: Job, **options: Any) -> Tuning:
    given = options.keys() & {"c", "k", "t"}
    if not given and "settling" in options and job.models:
        return tuning.localization(job.models, period=job.period, progress=job.progress, **options)
    if len(given) < 3 or options.keys() - given - {"order"}:
        raise ValueError("needs either --c, --k and --t, or --model and --settling")
    law = Localization(**options)
    # A negative k has turned the action round already.
    return Tuning(
        law, with_positive_gain(job.models[0])[1] if job.models and law.k > 0 else Action.REVERSE
    )


def _root_locus(job: Job, **options: Any) -> Tuning:
    return tuning.root_locus(job.models[0], period=job.period, **options)


def _hinf(job: Job, **options: Any) -> Tuning:
    return tuning.hinf(job.models, period=job.period, **options)


def _robust(job: Job, **options: Any) -> Tuning:
    return tuning.robust(job.models, period=job.period, progress=job.progress, **options)


def _read_form(text: str, flag: str) -> str:
    with blaming(flag):
        gain_count(form := text.lower())
    return form


def _read_number(text: str, flag: str) -> float:
    return read_numbers(text, flag, 1)[0]


_FORM = Option("form", "p|pi|pid", "The terms of the controller; default pid.", str, _read_form)
_TF = Option("tf", "D", "The derivative's filter; default two periods.", str, read_time)
_DERIVATIVE = _TF, Option("d_weight", "X", "The share of the setpoint that D sees.")
_LIMITS = (
    Option("ms", "X", "The limit on Ms; default 2."),
    Option("overshoot", "PERCENT", "The limit on overshoot; default 2."),
)

METHODS: Mapping[str, Method[Tuning]] = {
    "simc": Method(
        "Skogestad's rule. Start here for one ordinary model.",
        _of_first_model(tuning.simc),
        [
            _FORM,
            Option("tc", "D", "The closed loop's time constant.", str, read_time),
            *_DERIVATIVE,
        ],
    ),
    "ziegler-nichols": Method(
        "Ziegler and Nichols's rule for a reaction curve.",
        _of_first_model(tuning.ziegler_nichols),
        [_FORM, *_DERIVATIVE],
    ),
    "chr": Method(
        "Chien, Hrones and Reswick's rule for no overshoot.",
        _of_first_model(tuning.chien_hrones_reswick),
        [_FORM, *_DERIVATIVE],
    ),
    "technical-optimum": Method(
        "Cancels the longest lags.",
        _of_first_model(tuning.technical_optimum),
        [_FORM, *_DERIVATIVE],
    ),
    "max-stability": Method(
        "Puts the slowest poles as far left as they go.",
        _of_first_model(_max_stability),
        [
            _FORM,
            Option("pade", "M/N", "Take Padé's approximation for the dead time.", str),
            Option("lags", "N", "Take this many lags for the dead time.", int),
            *_DERIVATIVE,
        ],
    ),
    "root-locus": Method(
        "Cancels two poles, then takes the highest gain within the limits.",
        _root_locus,
        [Option("k", "X", "The gain, in place of a search.", compared=False), *_LIMITS, _TF],
    ),
    "newton": Method(
        "A fractional PID for a crossover and a phase margin.",
        _of_first_model(_newton),
        [
            Option("wc", "RAD/S", "The crossover."),
            Option("pm", "DEGREES", "The phase margin."),
            Option("lambda_", "X", "The integral's order; default by F-MIGO."),
            Option("mu", "X", "The derivative's order; default 0.5."),
            Option("gm", "RATIO", "The least gain margin."),
            Option("iterations", "N", "The most steps; default 100.", int),
            *_DERIVATIVE,
        ],
    ),
    "localization": Method(
        "The localization law, as given or for a settling time.",
        _localization,
        [
            Option("c", "X", "The speed of the response.", str, _read_number, compared=False),
            Option("k", "X", "The gain.", compared=False),
            Option("t", "D", "The filter's time constant.", str, read_time, compared=False),
            Option("order", "2|3", "PID (default) or PIDD.", int),
            Option("settling", "D", "Choose c, k and t for this settling time.", str, read_time),
            *_LIMITS,
        ],
        needs_model=False,
    ),
    "hinf": Method(
        "A mixed-sensitivity transfer function.",
        _hinf,
        [
            Option("wc", "RAD/S", "The bandwidth."),
            Option("w1", "EXPR", "The weight on S.", str, read_model),
            Option("w2", "EXPR", "The weight on C*S.", str, read_model),
            Option("w3", "EXPR", "The weight on T.", str, read_model),
        ],
    ),
    "robust": Method(
        "The PID that settles fastest at the worst of several models.",
        _robust,
        [
            *_LIMITS,
            Option("hf_gain", "X", "The limit on high-frequency gain."),
            Option("peak_out", "X", "The limit on the output after a unit step."),
            Option("fractional", "", "Search over lambda and mu too.", bool),
            Option("seed", "N", "Of the search; default 0.", int),
        ],
    ),
}


def comparison_defaults(job: Job) -> Options:
    """For the methods that need to be told how fast to be."""
    pace = min(pace_of(model, 10 / abs(model.gain)) for model in job.models)
    pace = min(pace, 0.5 / job.period) if job.period else pace
    return {"wc": rounded(pace / 3, 2), "pm": 60.0, "settling": rounded(15 / pace, 2)}
