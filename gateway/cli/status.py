from typing import Annotated

import typer

from gateway.cli.common import AsJson, endpoint_of, print_json, reporting_errors
from gateway.notation import DEFAULT_LISTEN


def status(
    address: Annotated[
        str, typer.Argument(help="The gateway, as HOST:PORT or http://HOST:PORT.")
    ] = str(DEFAULT_LISTEN),
    as_json: AsJson = False,
) -> None:
    """Show the loops of a running gateway."""
    from gateway.cli.tables import console, status_table
    from gateway.workbench.client import fetch_loops

    with reporting_errors(as_json):
        answer = fetch_loops(
            endpoint_of(address.removeprefix("http://").rstrip("/"), "the address")
        )
    if as_json:
        print_json(answer)
    else:
        console().print(status_table(answer))
