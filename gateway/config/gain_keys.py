"""The keys of a PID's gains: which belong together, and the mend for those that do not."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from controllers.laws.pid_forms import (
    GainAndTimes,
    ParallelGains,
    PidForm,
    from_parallel,
    to_parallel,
)
from gateway.config.values import one_of
from gateway.system.notation import format_duration, parse_duration

PARALLEL_KEYS = ("kp", "ki", "kd")
TIME_FORM_KEYS = ("kc", "pb", "ti", "td")
"""Of the ISA and the series form."""
GAIN_KEYS = ("form", *PARALLEL_KEYS, *TIME_FORM_KEYS)

_SYNONYMS = {
    PidForm.PARALLEL: ("independent",),
    PidForm.ISA: ("standard", "ideal", "non-interacting", "noninteracting", "dependent"),
    PidForm.SERIES: ("interacting", "classical", "serial"),
}
FormName = Annotated[
    PidForm, one_of(PidForm, **{word: form for form, words in _SYNONYMS.items() for word in words})
]


def require_one_form(given: Mapping[str, Any], form: PidForm | None) -> None:
    """Raises ValueError if these keys, of a table or of a request, are of two forms."""
    parallel, timed = ([k for k in keys if k in given] for keys in (PARALLEL_KEYS, TIME_FORM_KEYS))
    if "kc" in given and "pb" in given:
        raise ValueError("kc and pb both set the gain; keep one")
    if parallel and timed:
        mend = "write either kp, ki and kd, or kc (or pb), ti and td"
        with suppress(ValueError, TypeError, ArithmeticError):
            mend = _both_spellings(given, form) or mend
        raise ValueError(f"mixes two forms, {_listed(parallel)} with {_listed(timed)}; {mend}")
    if parallel and form not in (None, PidForm.PARALLEL):
        raise ValueError(
            f'form "{form}" takes kc, ti and td, not {_listed(parallel)}; write those, or no form'
        )
    if timed and form is PidForm.PARALLEL:
        raise ValueError(
            f'form "{form}" takes kp, ki and kd, not {_listed(timed)}; '
            'write those, or form "isa" for kc*(1 + 1/(ti*s) + td*s)'
        )


def spelled(gains: Mapping[str, Any]) -> str:
    """As in the file, without the terms that are absent."""
    return ", ".join(
        f'{key} = "{format_duration(value)}"' if key in ("ti", "td") else f"{key} = {value:.6g}"
        for key, value in gains.items()
        if value
    )


def _both_spellings(given: Mapping[str, Any], form: PidForm | None) -> str | None:
    """What was probably meant, if each term is given once."""
    pairs = zip(PARALLEL_KEYS, ("kc", "ti", "td"), strict=True)
    if "pb" in given or any(one in given and other in given for one, other in pairs):
        return None
    gain = given.get("kp", given.get("kc"))
    ti, td = (parse_duration(given[key]) if key in given else None for key in ("ti", "td"))
    times = GainAndTimes(gain, ti, td or 0.0)
    if form is PidForm.SERIES:
        return None if given.keys() & {"ki", "kd"} else f"write {spelled(times._asdict())}"
    _, ki, kd = to_parallel(times)
    parallel = ParallelGains(gain, given.get("ki", ki), given.get("kd", kd))
    return f"write either {spelled(from_parallel(parallel)._asdict())} or " + spelled(
        parallel._asdict()
    )


def _listed(keys: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
