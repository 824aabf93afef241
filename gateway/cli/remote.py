"""The options of the commands that talk to a running gateway."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.common import endpoint_of
from gateway.system.errors import InputError
from gateway.system.notation import DEFAULT_LISTEN

if TYPE_CHECKING:
    from gateway.workbench.remote.client import Client

DEFAULT_ADDRESS = str(DEFAULT_LISTEN)
ADDRESS_HELP = "The gateway, as HOST:PORT, http://HOST:PORT or https://HOST:PORT."

Address = Annotated[
    str, typer.Option("--gateway", metavar="URL", envvar="LOOPWRIGHT_GATEWAY", help=ADDRESS_HELP)
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        envvar="LOOPWRIGHT_CA_FILE",
        readable=False,
        help="The certificates to trust for https, instead of the system's.",
    ),
]
# No option takes the token itself: other users could read it in the list of processes.
TokenFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", readable=False, help="Holds your token. Default: $LOOPWRIGHT_TOKEN."
    ),
]


def client_for(address: str, ca_file: Path | None, token: str | None = None) -> "Client":
    import ssl

    from gateway.workbench.remote.client import Client

    plain = address.removeprefix("https://").removeprefix("http://")
    endpoint = endpoint_of(plain.rstrip("/"), "the address")
    if address.startswith("https://"):
        try:
            return Client(endpoint, ssl.create_default_context(cafile=ca_file), token)
        except OSError:
            raise InputError(f"--ca-file {ca_file} is no readable PEM certificate") from None
    if token and not endpoint.is_loopback:
        print(f"warning: the token goes to {endpoint} in the clear; use https", file=sys.stderr)
    return Client(endpoint, token=token)


def token_from(file: Path | None) -> str:
    from gateway.config.secrets import secret_in_file

    try:
        token = secret_in_file(file) if file else os.environ.get("LOOPWRIGHT_TOKEN", "")
    except ValueError as error:
        raise InputError(f"--token-file: {error}") from None
    if not (token := token.strip()):
        raise InputError("a change needs a token: set LOOPWRIGHT_TOKEN, or give --token-file")
    if not (token.isascii() and token.isprintable()):
        raise InputError("the token must be one line of ASCII text")
    return token
