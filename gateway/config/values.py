"""The kinds of value that the file holds, and the base of its tables."""

from collections.abc import Mapping
from enum import StrEnum
from functools import cache
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)
from pydantic.fields import FieldInfo

from controllers.runtime import LARGEST_VALUE
from gateway.config.problems import Advice, closest
from gateway.system.notation import parse_duration

MAX_TEXT = 100
_MAX_KEYS = 100


class Table(BaseModel):
    """A required key's description says what to write when it is missing."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _advise(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if len(table) > _MAX_KEYS:
            raise ValueError(f"has more than {_MAX_KEYS} keys, which no table takes")
        fields, required = _keys_of(cls)
        if required.keys() <= table.keys() <= fields.keys():
            return table
        unknown = {
            key: Advice(f"unknown key; {closest(key, fields)}")
            for key in table
            if key not in fields
        }
        missing = {
            key: Advice(f"is required: {field.description}")
            for key, field in required.items()
            if key not in table
        }
        return table | unknown | missing


@cache
def _keys_of(table: type[Table]) -> tuple[dict[str, FieldInfo], dict[str, FieldInfo]]:
    """All that it takes, and those that it requires."""
    fields = {field.alias or name: field for name, field in table.model_fields.items()}
    return fields, {key: field for key, field in fields.items() if field.is_required()}


class Choice:
    """One of some names, or of their aliases, in any letter case."""

    def __init__(self, named: Mapping[str, Any], aliases: Mapping[str, Any]) -> None:
        self.offered = list(named)
        self.known = {name.lower(): value for name, value in {**named, **aliases}.items()}

    def __call__(self, value: object) -> Any:
        if isinstance(value, str) and (word := value.strip().lower()) in self.known:
            return self.known[word]
        raise ValueError(f"must be one of {', '.join(self.offered)}")


def one_of(choices: type[StrEnum] | Mapping[str, Any], **aliases: Any) -> BeforeValidator:
    named = choices if isinstance(choices, Mapping) else {each.value: each for each in choices}
    return BeforeValidator(Choice(named, aliases))


def check_text(text: str) -> str:
    if len(text) > MAX_TEXT or not text.isprintable():
        raise ValueError(f"must be at most {MAX_TEXT} printable characters")
    return text


def _moderate(number: float) -> float:
    if abs(number) >= LARGEST_VALUE:
        raise ValueError(f"must be smaller than {LARGEST_VALUE:g}")
    return number


def _two_numbers(value: object) -> object:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("must be two numbers, such as [0, 100]")
    return value


def _distinct(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] == pair[1]:
        raise ValueError("must be two different numbers")
    return pair


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("must give the lower number first")
    return pair


Number = Annotated[float, Field(strict=True), AfterValidator(_moderate)]
Positive = Annotated[float, Field(strict=True, gt=0), AfterValidator(_moderate)]
Duration = Annotated[float, BeforeValidator(parse_duration)]
Text = Annotated[str, AfterValidator(check_text)]
Pair = Annotated[tuple[Number, Number], BeforeValidator(_two_numbers), AfterValidator(_distinct)]
Range = Annotated[Pair, AfterValidator(_rising)]
