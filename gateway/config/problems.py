"""Collects everything that is wrong with a file, in the user's terms."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gateway.config.secrets import SecretError
from gateway.system.errors import InputError

Key = tuple[str | int, ...]

_MOST_SHOWN = 100
_MOST_COMPARED = 2000
_NOT_A_KEY = re.compile(r"<.*>|\[key\]")
"""The branch of a union, and pydantic's mark on a faulty name."""
_is_bare = re.compile("[A-Za-z0-9_-]{1,100}").fullmatch
_SECRET_KEYS = frozenset(("tokens", "secret", "password"))
_PLAIN_WORDS = {
    "float_type": "must be a number, without quotation marks",
    "int_type": "must be a whole number, without quotation marks",
    "string_type": "must be text, in quotation marks",
    "finite_number": "must be a finite number",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "list_type": "must be a list in square brackets",
}


class ConfigError(InputError):
    def __init__(self, path: Path, problems: list[str]) -> None:
        self.problems = [f"{path}: {problem}" for problem in problems[:_MOST_SHOWN]]
        if len(problems) > _MOST_SHOWN:
            self.problems.append(f"{path}: there are more; mend these {_MOST_SHOWN} first")
        super().__init__("\n".join(self.problems))


class Problems:
    def __init__(self) -> None:
        self.errors: list[str] = []
        self.warnings: list[str] = []

    @property
    def enough(self) -> bool:
        """No more would be shown, and finding the mend for each takes time."""
        return len(self.errors) > _MOST_SHOWN

    def add(self, key: Key, message: object) -> None:
        self.errors.append(f"{dotted(key)}: {message}" if key else str(message))

    def warn(self, key: Key, message: str) -> None:
        self.warnings.append(f"{dotted(key)}: {message}")

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Record a ValueError as a problem with `key`, and go on."""
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                yield
        except ValidationError as failure:
            for error in failure.errors():
                inner = [part for part in error["loc"] if not _NOT_A_KEY.fullmatch(str(part))]
                self.add((*key, *inner), _explain(error, quote=_SECRET_KEYS.isdisjoint(inner)))
        except ValueError as error:
            self.add(key, error)
        except ArithmeticError:
            self.add(key, "the numbers are too large or too small to compute with")


@dataclass(frozen=True)
class Advice:
    """Stands in for the value of an unknown or missing key. No field accepts it."""

    text: str


def closest(word: str, known: Iterable[str]) -> str:
    """The mend for a name that is not among `known`."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names[:_MOST_COMPARED]}
    if near := difflib.get_close_matches(word[:100].lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[near[0]]}?"
    if not names:
        return "none is defined"
    return f"use one of {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}"


def shown(value: Any) -> str:
    text = json.dumps(value, default=str, ensure_ascii=not str(value).isprintable())
    return text if len(text) <= 60 else f"{text[:57]}..."


def dotted(key: Key) -> str:
    parts = [
        f"[{part}]" if isinstance(part, int) else f".{part if _is_bare(part) else shown(part)}"
        for part in key
    ]
    return "".join(parts).removeprefix(".")


def _explain(error: ErrorDetails, *, quote: bool) -> str:
    value = error["input"]
    if isinstance(value, Advice):
        return value.text
    if error["type"] == "value_error":
        message = str(cause := error["ctx"]["error"])
        quote = quote and not isinstance(cause, SecretError)
    else:
        message = _PLAIN_WORDS.get(error["type"]) or re.sub(r"^\w+ should", "must", error["msg"])
    return message if isinstance(value, dict) or not quote else f"{message} (found {shown(value)})"
