from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.cli.remote import ADDRESS_HELP, DEFAULT_ADDRESS, CaFile, client_for


def status(
    address: Annotated[
        str, typer.Argument(envvar="LOOPWRIGHT_GATEWAY", help=ADDRESS_HELP)
    ] = DEFAULT_ADDRESS,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Show the loops of a running gateway."""
    from gateway.cli.tables import console, status_table

    with reporting_errors(as_json):
        answer = client_for(address, ca_file).loops()
    if as_json:
        print_json(answer)
    else:
        console().print(status_table(answer))
