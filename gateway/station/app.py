"""All routes, and the one form of their refusals."""

import logging

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.messages import RefusalError
from gateway.station.api import Api, verdict
from gateway.station.control import MAX_BODY, Control
from gateway.station.station import Station

log = logging.getLogger(__name__)


def application(station: Station) -> web.Application:
    api, control = Api(station), Control(station)
    app = web.Application(client_max_size=MAX_BODY, middlewares=[_refusals])
    app.add_routes(
        [
            web.get("/", api.index),
            web.get("/metrics", api.metrics),
            web.get("/healthz", api.health),
            web.get("/readyz", api.readiness),
            web.get("/api/v1/loops", api.loops),
            web.get("/api/v1/loops/{name:.+}", api.loop),
            web.get("/api/v1/journal", api.journal),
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
