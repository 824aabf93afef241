"""The routes that change something."""

import asyncio
import json
from typing import Any

from aiohttp import web

from gateway.config.problems import Problems
from gateway.ipc.messages import Refusal, RefusalError
from gateway.station.commands.dispatch import LoopCommand
from gateway.station.http.access import user_of
from gateway.station.http.views import loop_in_detail
from gateway.station.station import Station

MAX_BODY = 16 * 2**10
_LONGEST_BODY_TIME = 10.0


class Control:
    def __init__(self, station: Station) -> None:
        self._station = station

    async def change(self, request: web.Request) -> web.Response:
        station, name = self._station, request.match_info["name"]
        user = user_of(request, station.latest.config.http)
        warnings = await station.commands.change(user, name, await _body_of(request))
        # A reload may have removed it since.
        now = loop_in_detail(station, name) if name in station.latest.loops else {}
        return web.json_response(now | {"warnings": warnings})

    async def reload(self, request: web.Request) -> web.Response:
        user = user_of(request, self._station.latest.config.http)
        return web.json_response({"ok": True} | await self._station.commands.reload(user))


async def _body_of(request: web.Request) -> LoopCommand:
    too_large = RefusalError(Refusal.TOO_LARGE, f"the body must be at most {MAX_BODY} bytes")
    if (request.content_length or 0) > MAX_BODY:
        raise too_large
    try:
        async with asyncio.timeout(_LONGEST_BODY_TIME):
            fields = json.loads(await request.read(), object_pairs_hook=_each_key_once)
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except (TimeoutError, OSError, web.RequestPayloadError):
        raise RefusalError(Refusal.MALFORMED, "the body did not arrive whole") from None
    except RecursionError:
        raise RefusalError(Refusal.MALFORMED, "the body nests too deeply") from None
    except ValueError as error:
        raise RefusalError(Refusal.MALFORMED, f"the body is not valid JSON: {error}") from None
    if not isinstance(fields, dict) or not fields:
        raise RefusalError(
            Refusal.INVALID, "the body must be an object with mode, setpoint, output or gains"
        )
    problems = Problems()
    for key in (key for key, value in fields.items() if value is None or value == {}):
        problems.add((key,), "needs a value")
    with problems.at():
        body = LoopCommand.model_validate(fields)
    if problems.errors:
        raise RefusalError(Refusal.INVALID, *problems.errors)
    return body


def _each_key_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return fields
