"""Takes the token from a request."""

from aiohttp import web

from gateway.config.http_table import HttpTable
from gateway.ipc.messages import Refusal, RefusalError
from gateway.station.commands.users import User, authenticate, require_tokens


def user_of(request: web.Request, http: HttpTable) -> User:
    """Raises RefusalError."""
    require_tokens(http)
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        raise RefusalError(
            Refusal.UNIDENTIFIED, "a change needs a token, sent as Authorization: Bearer TOKEN"
        )
    return authenticate(secret.strip(), http, request.remote)
