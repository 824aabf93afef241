"""What `sim` and `simulate` share."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import endpoint_of
from gateway.system.errors import InputError
from gateway.system.notation import SIM_MODBUS, SIM_OPCUA, Endpoint, parse_duration

Address = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Port 0 takes a free one.")]
Speed = Annotated[float, typer.Option(metavar="X", help="Times real time.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the scenario's seed.")]
SPEEDS = 0.001, 10_000
_SPANS = 0.001, 86400


def endpoints_of(opcua: str | None, modbus: str | None) -> tuple[Endpoint | None, Endpoint | None]:
    """Both, on their usual ports, if neither is given."""
    if opcua is None and modbus is None:
        return SIM_OPCUA, SIM_MODBUS
    return (
        None if opcua is None else endpoint_of(opcua, "--opcua"),
        None if modbus is None else endpoint_of(modbus, "--modbus"),
    )


def span_of(text: str, option: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise InputError(f"{option} {error}, not {text!r}") from None
    if not _SPANS[0] <= seconds <= _SPANS[1]:
        raise InputError(f"{option} must be from 1ms to 24h, not {text!r}")
    return seconds


def write_text(path: Path, parts: Iterable[str], option: str) -> None:
    """A path of "-" is standard output."""
    if str(path) == "-":
        sys.stdout.writelines(parts)
        return
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            file.writelines(parts)
    except OSError as error:
        raise InputError(f"{option} {path}: {error.strerror}") from None
