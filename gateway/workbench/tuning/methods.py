"""The methods of `tune`, and the options that each takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from controllers import Action, Fopid, Localization, ProcessModel, tuning
from controllers.tuning import Tuning
from controllers.tuning.result import rounded, with_positive_gain
from controllers.tuning.search import Progress, pace_of
from gateway.config.problems import closest
from gateway.system.errors import InputError

Options = dict[str, Any]
"""Those that were given, by the names of the methods' arguments."""


@dataclass(frozen=True)
class Job:
    models: Sequence[ProcessModel]
    period: float | None = None
    progress: Progress | None = None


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


METHODS: Mapping[str, tuple[Callable[..., Tuning], str]] = {
    "simc": (_of_first_model(tuning.simc), "form tc tf d_weight"),
    "ziegler-nichols": (_of_first_model(tuning.ziegler_nichols), "form tf d_weight"),
    "chr": (_of_first_model(tuning.chien_hrones_reswick), "form tf d_weight"),
    "technical-optimum": (_of_first_model(tuning.technical_optimum), "form tf d_weight"),
    "max-stability": (_of_first_model(_max_stability), "form pade lags tf d_weight"),
    "root-locus": (_root_locus, "k ms overshoot tf"),
    "newton": (_of_first_model(_newton), "wc pm lambda_ mu gm iterations tf d_weight"),
    "localization": (_localization, "c k t order settling ms overshoot"),
    "hinf": (_hinf, "wc w1 w2 w3"),
    "robust": (_robust, "ms overshoot hf_gain peak_out fractional seed"),
}
_DECOUPLE_OPTIONS = "a b c gain tc"
# These set one method's gains outright, and mean something else to another.
_NOT_COMPARED = {"c", "k", "t"}


def check_options(method: str | None, options: Options) -> None:
    """`method` is None for a comparison."""
    takes = {name: set(keys.split()) for name, (_, keys) in METHODS.items()}
    compared = set.union(*takes.values()) - _NOT_COMPARED
    takes["decouple"] = set(_DECOUPLE_OPTIONS.split())
    if method is not None and method not in takes:
        raise InputError(f"there is no method {method!r}; {closest(method, takes)}")
    allowed = compared if method is None else takes[method]
    if extra := options.keys() - allowed:
        hint = "" if method is None else f"; its own options are {_flags(allowed)}"
        raise InputError(f"{method or '--compare'} does not take {_flags(extra)}{hint}")


def run_method(method: str, job: Job, options: Options) -> Tuning:
    run, keys = METHODS[method]
    return run(job, **{key: options[key] for key in keys.split() if key in options})


def comparison_defaults(job: Job) -> Options:
    """For the methods that need to be told how fast to be."""
    pace = min(pace_of(model, 10 / abs(model.gain)) for model in job.models)
    pace = min(pace, 0.5 / job.period) if job.period else pace
    return {"wc": rounded(pace / 3, 2), "pm": 60.0, "settling": rounded(15 / pace, 2)}


def _flags(keys: set[str]) -> str:
    return ", ".join(f"--{key.strip('_').replace('_', '-')}" for key in sorted(keys))
