"""Who is asking, and whether they may."""

import hmac
import logging

from aiohttp import web

from gateway.config.http_table import HttpTable
from gateway.ipc.messages import RefusalError
from gateway.system.roles import Role

log = logging.getLogger(__name__)


def holder(request: web.Request, http: HttpTable) -> str:
    """The name of the request's token. Raises RefusalError."""
    if not http.tokens:
        raise RefusalError(403, "this gateway is read-only: it has no [http.tokens]")
    scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        raise RefusalError(401, "a change needs a token, sent as Authorization: Bearer TOKEN")
    given = offered.strip().encode(errors="replace")
    for name, token in http.tokens.items():
        if hmac.compare_digest(given, token.secret.value.encode()):
            return name
    log.warning("%s sent an unknown token", request.remote, extra={"subject": "tokens"})
    raise RefusalError(401, "the token is not known")


def require_engineer(who: str, http: HttpTable, deed: str) -> None:
    if http.tokens[who].role is not Role.ENGINEER:
        raise RefusalError(403, f"{who} is an operator, and only an engineer may {deed}")
