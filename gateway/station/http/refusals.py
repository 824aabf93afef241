"""The status code of each kind of refusal, and the one form in which all are answered."""

import logging

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.ipc.messages import Refusal, RefusalError

log = logging.getLogger(__name__)

_STATUS = {
    Refusal.MALFORMED: 400,
    Refusal.UNIDENTIFIED: 401,
    Refusal.NOT_PERMITTED: 403,
    Refusal.NO_SUCH_LOOP: 404,
    Refusal.WRONG_STATE: 409,
    Refusal.TOO_LARGE: 413,
    Refusal.INVALID: 422,
    Refusal.BUSY: 429,
    Refusal.UNAVAILABLE: 503,
    Refusal.UNCONFIRMED: 504,
    Refusal.NOT_SAVED: 507,
}


def refused(refusal: RefusalError) -> web.Response:
    response = _failure(_STATUS[refusal.kind], *refusal.problems)
    if refusal.kind is Refusal.UNIDENTIFIED:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


@web.middleware
async def answer_refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RefusalError as refusal:
        return refused(refusal)
    except web.HTTPError as error:
        response = _failure(error.status, error.reason.lower())
        if allowed := error.headers.get("Allow"):
            response.headers["Allow"] = allowed
        return response
    except Exception:  # aiohttp's own log is off, as it would show tokens
        log.exception("%s %s failed", request.method, request.path)
        return _failure(500, "the station failed; its log says why")


def _failure(status: int, *problems: str) -> web.Response:
    return web.json_response({"ok": False, "problems": problems}, status=status)
