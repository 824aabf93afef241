import shlex
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.errors import InputError
from gateway.workbench.starter import starter_config


def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("loopwright.toml"),
    as_json: AsJson = False,
) -> None:
    """Write a commented starter configuration."""
    with reporting_errors(as_json):
        try:
            with file.open("x", encoding="utf-8") as new:
                new.write(starter_config())
        except FileExistsError:
            raise InputError(f"{file} exists and was left alone; name another file") from None
        except OSError as error:
            raise InputError(f"{file} cannot be written: {error.strerror}") from None
    if as_json:
        print_json({"ok": True, "file": str(file)})
    else:
        print(f"Wrote {file}. To try it, in two terminals:\n")
        print(f"  loopwright sim turbine superheater\n  loopwright run {shlex.quote(str(file))}")
