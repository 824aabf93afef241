"""Options and error handling that the commands share."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from gateway.system.errors import InputError, RunError
from gateway.system.notation import Endpoint, parse_duration, parse_endpoint

Value = TypeVar("Value")

ConfigFile = Annotated[
    Path, typer.Argument(metavar="CONFIG", readable=False, help="The configuration file.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Duration = Annotated[
    str | None, typer.Option(metavar="D", help="Stop after this long, such as 30s or 5min.")
]
# For a parent that must leave no child behind, even when it is killed.
StopWithStdin = Annotated[bool, typer.Option("--stop-with-stdin", hidden=True)]


@contextmanager
def reporting_errors(as_json: bool = False) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        lines = str(error).split("\n")
        if as_json:
            print_json({"ok": False, "errors": lines})
        for line in lines:
            print(f"error: {line}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def seconds_of(duration: str | None) -> float | None:
    return None if duration is None else _parsed(parse_duration, duration, "--duration")


def endpoint_of(text: str, option: str) -> Endpoint:
    return _parsed(parse_endpoint, text, option)


def check_speed(speed: float, least: float, most: float) -> None:
    if not least <= speed <= most:
        raise InputError(f"--speed must be between {least:g} and {most:g}, not {speed:g}")


def _parsed(parse: Callable[[str], Value], text: str, option: str) -> Value:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{option} {error}, not {text!r}") from None
