"""All routes, and the one form of their refusals."""

import logging

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.ipc.messages import RefusalError
from gateway.station.http.api import Api, verdict
from gateway.station.http.control import MAX_BODY, Control
from gateway.station.http.history_api import HistoryApi
from gateway.station.http.pages import add_headers, console_routes, require_own_page
from gateway.station.station import Station

log = logging.getLogger(__name__)

_UNDER_ANY_NAME = "/metrics", "/healthz", "/readyz"
"""Prometheus and probes reach a container by names that its configuration cannot know."""


def application(station: Station) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _UNDER_ANY_NAME:
            require_own_page(request, station.latest.config.http)
        return await handler(request)

    api, control, history = Api(station), Control(station), HistoryApi(station)
    app = web.Application(client_max_size=MAX_BODY, middlewares=[_refusals, guard])
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            *console_routes(),
            web.get("/metrics", api.metrics),
            web.get("/healthz", api.health),
            web.get("/readyz", api.readiness),
            web.get("/api/v1/loops", api.loops),
            web.get("/api/v1/loops/{name:.+}", api.loop),
            web.get("/api/v1/history", history.trend),
            web.get("/api/v1/history.csv", history.csv),
            web.get("/api/v1/journal", api.journal),
            web.get("/api/v1/token", api.token),
            web.patch("/api/v1/loops/{name:.+}", control.change),
            web.post("/api/v1/reload", control.reload),
        ]
    )
    return app


@web.middleware
async def _refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RefusalError as refusal:
        response = verdict(refusal.problems, refusal.status)
        if refusal.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response
    except web.HTTPError as error:
        response = verdict([error.reason.lower()], error.status)
        if allowed := error.headers.get("Allow"):
            response.headers["Allow"] = allowed
        return response
    except Exception:  # aiohttp's own log is off, as it would show tokens
        log.exception("%s %s failed", request.method, request.path)
        return verdict(["the station failed; its log says why"], 500)
