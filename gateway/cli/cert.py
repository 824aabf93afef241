from pathlib import Path
from textwrap import indent
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors


def cert(
    folder: Annotated[Path, typer.Argument(metavar="[FOLDER]", help="Where to keep it.")] = Path(
        "pki"
    ),
    uri: Annotated[
        str | None,
        typer.Option("--uri", metavar="URI", help="The application URI; urn:HOST:loopwright."),
    ] = None,
    host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name or address of this machine. May be repeated."),
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", help="How long it is valid.")] = 1825,
    as_json: AsJson = False,
) -> None:
    """Make the gateway's OPC UA certificate, once."""
    from gateway.system.toml_writer import toml_lines
    from gateway.workbench.commissioning.client_certificate import ensure_certificate

    with reporting_errors(as_json):
        files, facts, made = ensure_certificate(folder, uri, host or [], days)
    paths = {"certificate": str(files.certificate), "private_key": str(files.private_key)}
    if as_json:
        print_json({"ok": True, "made": made, **paths, **facts})
        return
    print(f"Made {files.certificate}." if made else f"{files.certificate} exists and is unchanged.")
    for name, value in facts.items():
        print(f"  {name.replace('_', ' '):12}{value}")
    print("\nHave the server trust it, and add to the device:\n")
    keys = {"security": "sign-and-encrypt", **paths, "server_certificate": "..."}
    print(indent(toml_lines(keys), "  "), " # from `loopwright probe URL --save-certificate FILE`")
