"""Which options go with which method of `tune`. A method of None is a comparison."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from gateway.config.problems import closest
from gateway.system.errors import InputError
from gateway.workbench.tuning.coupled.commands import MULTILOOP, PAIR
from gateway.workbench.tuning.decoupler import DECOUPLE
from gateway.workbench.tuning.method import Method, Option, Options, flag_of
from gateway.workbench.tuning.methods import METHODS

CATALOGUE: Mapping[str, Method[object]] = {
    **METHODS,
    "pair": PAIR,
    "multiloop": MULTILOOP,
    "decouple": DECOUPLE,
}


def options_of(method: str | None) -> list[Option]:
    if method is not None:
        return list(CATALOGUE[method].options)
    takers: dict[str, dict[str, Option]] = {}
    for name, each in METHODS.items():
        for option in (option for option in each.options if option.compared):
            takers.setdefault(option.name, {})[name] = option
    return [
        replace(next(iter(declared.values())), help=f"For {', '.join(declared)}.")
        for declared in takers.values()
    ]


def read_options(method: str | None, given: Mapping[str, Any]) -> Options:
    """Raises InputError for an unknown method, an option of another one, or a faulty value."""
    if method is not None and method not in CATALOGUE:
        raise InputError(f"there is no method {method!r}; {closest(method, CATALOGUE)}")
    own = {option.name: option for option in options_of(method)}
    if foreign := given.keys() - own.keys():
        hint = "" if method is None else f"; its own options are {_flags(own)}"
        raise InputError(f"{method or '--compare'} does not take {_flags(foreign)}{hint}")
    return {
        name: read(value, own[name].flag) if (read := own[name].read) else value
        for name, value in given.items()
    }


def _flags(names: Iterable[str]) -> str:
    return ", ".join(map(flag_of, sorted(names)))
