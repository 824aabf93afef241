from datetime import datetime
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.cli.remote import DEFAULT_ADDRESS, Address, CaFile, client_for


def journal(
    subject: Annotated[str | None, typer.Argument(help="A loop or a device. Default: all.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many entries.")] = 30,
    before: Annotated[
        int | None, typer.Option(metavar="ID", min=1, help="Only older ones.")
    ] = None,
    gateway: Address = DEFAULT_ADDRESS,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Show a running gateway's latest changes and faults."""
    from gateway.cli.tables import console, table
    from gateway.system.log import printable

    with reporting_errors(as_json):
        entries = client_for(gateway, ca_file).journal(subject=subject, limit=limit, before=before)
    if as_json:
        print_json({"entries": entries})
        return
    rows = (
        [str(entry["id"]), _local(entry["time"]), entry["kind"], printable(entry["message"])]
        for entry in reversed(entries)
    )
    console().print(table([">id", "time", "kind", "what"], rows))


def _local(time: str) -> str:
    return datetime.fromisoformat(time).astimezone().isoformat(" ", "seconds")
