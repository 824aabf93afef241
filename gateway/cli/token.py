import os
import secrets
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.system.errors import InputError
from gateway.system.roles import Role


def token(
    file: Annotated[Path, typer.Argument(readable=False, help="Such as night-shift.token.")],
    role: Annotated[Role, typer.Option(case_sensitive=False)] = Role.OPERATOR,
    as_json: AsJson = False,
) -> None:
    """Write a new token for the control API to a file, and print the table that admits it."""
    from gateway.system.toml_writer import toml_table

    with reporting_errors(as_json):
        try:
            descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w", encoding="ascii") as out:
                out.write(f"{secrets.token_urlsafe(32)}\n")
        except OSError as error:
            raise InputError(f"cannot write {file}: {error.strerror}") from None
    keys = {"role": role.value, "secret": {"file": str(file.absolute())}}
    table = toml_table(("http", "tokens", file.stem), keys)
    if as_json:
        print_json({"ok": True, "file": str(file), "toml": table})
    else:
        print(table)
