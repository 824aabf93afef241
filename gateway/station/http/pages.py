"""The console's files, and the guard that keeps other web pages away from the station."""

import ipaddress
import re
import socket
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.config.http_table import HttpTable
from gateway.ipc.messages import Refusal, RefusalError

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)(?:%[\w.-]+)?\]|([\w.-]+?)\.?)(?::[0-9]+)?")


def console_routes() -> list[web.RouteDef]:
    """Read once: a route a file leaves no path to check, and an upgrade cannot mix versions."""
    return [
        web.get("/" if file.name == "index.html" else f"/console/{file.name}", _serving(body, kind))
        for file in (files("gateway.station") / "console").iterdir()
        if (kind := _TYPES.get(file.name.rpartition(".")[2])) and (body := file.read_bytes())
    ]


def _serving(body: bytes, kind: str) -> Handler:
    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return serve


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def require_own_page(request: web.Request, http: HttpTable) -> None:
    """Raises RefusalError for a request that another site's page may have made."""
    host, origin = (request.headers.get(key, "").lower() for key in ("Host", "Origin"))
    if host and not _is_ours(host, http):
        raise RefusalError(
            Refusal.NOT_PERMITTED, "the station does not go by this name; add it to http.hosts"
        )
    if origin and origin not in (f"http://{host}", f"https://{host}"):
        raise RefusalError(
            Refusal.NOT_PERMITTED, "a page from another origin may not use the station"
        )


def _is_ours(host: str, http: HttpTable) -> bool:
    """Whoever owns a name can point it at the station. Nobody can do that with an address."""
    if not (match := _HOST.fullmatch(host)):
        return False
    name = match[1] or match[2]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        own = "localhost", socket.gethostname(), http.listen.host, *http.hosts
        return name in (each.lower().removesuffix(".") for each in own)
    return True
