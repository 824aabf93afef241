"""Reads the options of `tune` and `stability` that are more than a number."""

import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pydantic import ValidationError

from controllers import Law, ProcessModel, SmithPredictor, parse_model
from controllers.analysis.contour import UndecidedError
from controllers.laws.elements import Element, PvFilter
from controllers.tuning.search import MAX_MODELS
from gateway.config.controller_tables import law_of
from gateway.config.gain_keys import TIME_FORM_KEYS
from gateway.config.problems import Advice
from gateway.config.spans import Spans
from gateway.system.errors import InputError
from gateway.system.notation import parse_duration

_MAX_TEXT = 20_000
_MAX_BRACKETS = 500


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """The mathematics raises ValueError for input that it cannot use."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in first["loc"] if not str(part).startswith("<"))
        cause = first["input"].text if isinstance(first["input"], Advice) else first["msg"]
        cause = cause.removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{subject}: {key} {cause}".replace("  ", " ")) from None
    except (ArithmeticError, np.linalg.LinAlgError):
        raise InputError(f"{subject}: the numbers are too large or small to compute with") from None
    except (ValueError, UndecidedError) as error:
        raise InputError(f"{subject}: {error}") from None


def read_model(text: str, option: str = "--model") -> ProcessModel:
    with blaming(option):
        return parse_model(text)


def read_models(texts: Sequence[str]) -> list[ProcessModel]:
    if len(texts) > MAX_MODELS:
        raise InputError(f"--model may be given {MAX_MODELS} times at most")
    models = []
    for number, text in enumerate(texts, 1):
        option = "--model" if len(texts) == 1 else f"--model number {number}"
        models.append(read_model(text, option))
        if models[-1].relative_order < 0:
            raise InputError(f"{option}: the model is improper: its numerator has the higher order")
    return models


def read_time(text: str | None, option: str) -> float | None:
    if text is None:
        return None
    with blaming(option):
        if (seconds := parse_duration(text)) < 1e-9:
            raise ValueError("must be above 0")
    return seconds


def read_elements(
    model: ProcessModel, predictor: str | None, pv_filter: str | None
) -> list[Element]:
    elements: list[Element] = []
    if predictor is not None:
        if predictor.lower() != "smith":
            raise InputError(f"--predictor must be smith, not {predictor!r}")
        with blaming("--predictor"):
            elements.append(SmithPredictor(model))
    if seconds := read_time(pv_filter, "--pv-filter"):
        elements.append(PvFilter(seconds))
    return elements


def read_span(text: str | None, option: str) -> tuple[float, float] | None:
    match read_numbers(text, option, 2):
        case []:
            return None
        case [low, high] if low < high:
            return low, high
    raise InputError(f"{option} must be two rising numbers, such as 0,5")


def read_numbers(text: str | None, option: str, most: int) -> list[float]:
    if text is None:
        return []
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if not 0 < len(numbers) <= most or not np.isfinite(numbers).all():
        wanted = "a number" if most == 1 else f"up to {most} numbers with commas between"
        raise InputError(f"{option} must be {wanted}, not {text!r}")
    return numbers


def read_matrix(text: str, option: str) -> list[list[float]]:
    example = "[[1, 0], [0, 1]]"
    rows = _toml_value(text, option, example)
    if not isinstance(rows, list) or not all(
        isinstance(row, list) and all(type(each) in (int, float) for each in row) for row in rows
    ):
        raise InputError(f"{option} must be rows of numbers, such as {example}")
    return rows


def read_spans(pv_range: str | None, out_range: str | None) -> Spans:
    given = {"--pv-range": pv_range, "--out-range": out_range}
    ranges = [read_span(text, option) for option, text in given.items()]
    pv, out = (each[1] - each[0] if each else None for each in ranges)
    return Spans(pv, out, " and ".join(option for option in given if given[option] is None))


def read_law(gains: dict[str, Any], text: str | None, period: float | None, spans: Spans) -> Law:
    """From gains, or from the configuration's table, with or without `controller =` before it."""
    if bool(gains) == (text is not None):
        raise InputError("give either gains, such as --kp or --kc, or --controller")
    if text is None:
        with blaming("the gains"):
            no_kp = {"kp": 0.0} if gains.keys().isdisjoint(TIME_FORM_KEYS) else {}
            return law_of({"kind": "fopid"} | no_kp | gains, period, spans)
    value = text.strip().removeprefix("controller").lstrip(" =")
    with blaming("--controller"):
        table = _toml_value(value, "--controller", '{ kind = "pid", kp = 1 }')
        return law_of(table, period, spans)


def _toml_value(text: str, option: str, example: str) -> Any:
    if len(text) > _MAX_TEXT or text.count("[") + text.count("{") > _MAX_BRACKETS:
        raise InputError(f"{option} is too long")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise InputError(f"{option} must be written as in TOML, such as {example}") from None
