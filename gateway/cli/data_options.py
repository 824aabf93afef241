"""The options of the commands that read a data file."""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from gateway.system.errors import InputError
from gateway.system.notation import parse_duration
from gateway.workbench.datafiles import spelling

DataFile = Annotated[
    Path, typer.Argument(metavar="FILE", readable=False, help="CSV, other text, or xlsx.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a picture: png, svg or pdf.")]
Time = Annotated[
    str | None, typer.Option(metavar="C", help="The time column: a name, or a number from 1.")
]
SampleTime = Annotated[
    str | None, typer.Option(metavar="D", help="The time between rows, if no column gives it.")
]
Start = Annotated[
    str | None,
    typer.Option("--from", metavar="T", help="Start at this time of the file, or such as +5min."),
]
End = Annotated[str | None, typer.Option("--to", metavar="T", help="End at this time.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")]
Decimal = Annotated[spelling.DecimalMark | None, typer.Option(help="The decimal mark.")]
DateOrder = Annotated[spelling.DateOrder | None, typer.Option(help="Of dates such as 01/02/24.")]
TimeUnit = Annotated[spelling.TimeUnit | None, typer.Option(help="Of a time column of numbers.")]


def seconds_of(text: str | None, option: str) -> float | None:
    try:
        return None if text is None else parse_duration(text)
    except ValueError as error:
        raise InputError(f"{option} {error}, not {text!r}") from None


def say(text: str) -> None:
    """A file's names may hold letters that the terminal lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def check_plot(path: Path | None) -> None:
    if path:
        from gateway.workbench.plotting.figures import check_picture_path

        check_picture_path(path)


def working(what: str) -> AbstractContextManager[object]:
    """Shows a spinner, on a terminal."""
    from rich.console import Console

    return Console(stderr=True).status(what) if sys.stderr.isatty() else nullcontext()
