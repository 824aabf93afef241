"""All routes."""

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.station.http.api import Api
from gateway.station.http.control import MAX_BODY, Control
from gateway.station.http.history_api import HistoryApi
from gateway.station.http.pages import add_headers, console_routes, require_own_page
from gateway.station.http.refusals import answer_refusals
from gateway.station.station import Station

_UNDER_ANY_NAME = "/metrics", "/healthz", "/readyz"
"""Prometheus and probes reach a container by names that its configuration cannot know."""


def application(station: Station) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _UNDER_ANY_NAME:
            require_own_page(request, station.latest.config.http)
        return await handler(request)

    api, control, history = Api(station), Control(station), HistoryApi(station)
    app = web.Application(client_max_size=MAX_BODY, middlewares=[answer_refusals, guard])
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
