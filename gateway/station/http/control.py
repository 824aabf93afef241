"""The routes that change something."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web

from gateway.config.gains import retuned
from gateway.config.loop_tables import TargetMode
from gateway.config.problems import Problems
from gateway.config.soundness import verdict_on
from gateway.config.values import Number, Table
from gateway.ipc.messages import Change, RefusalError, Reload
from gateway.station.http.access import holder, require_engineer
from gateway.station.http.api import fresh, loop_named
from gateway.station.http.views import loop_in_detail
from gateway.station.state import Latest
from gateway.station.station import Station
from gateway.storage.edits import Edits

MAX_BODY = 16 * 2**10
_MOST_WAITING = 32
_LONGEST_BODY_TIME = 10.0
_SHELF_LIFE, _LONGEST_ANSWER = 2.0, 10.0


class ChangeBody(Table):
    mode: TargetMode | None = None
    setpoint: Number | None = None
    output: Number | None = None
    gains: dict[str, Any] | None = None


class Control:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._turn, self._edits = asyncio.Lock(), Edits()
        self._waiting = 0
        self._reloading = False

    async def change(self, request: web.Request) -> web.Response:
        http = self._station.latest.config.http
        who = holder(request, http)
        body = await _body_of(request)
        if body.gains is None:
            return await self._change(request.match_info["name"], who, body)
        require_engineer(who, http, "change gains")
        # One at a time, since each starts from the gains that the one before has left.
        async with self._counted(), self._turn:
            return await self._change(request.match_info["name"], who, body)

    async def reload(self, request: web.Request) -> web.Response:
        http = self._station.latest.config.http
        require_engineer(who := holder(request, http), http, "reload")
        fresh(self._station)
        if self._reloading:
            raise RefusalError(429, "a reload is under way")
        self._reloading = True
        try:
            details = await self._station.carry_out(Reload(who), patience=None)
        finally:
            self._reloading = False
        return web.json_response({"ok": True} | details)

    async def _change(self, name: str, who: str, body: ChangeBody) -> web.Response:
        latest = fresh(self._station)
        name, generation = loop_named(name, latest), latest.snapshot.generation
        controller = await _judged(latest, name, body.gains) if body.gains else None
        on_disk = await self._edits.table_of(name, latest.layout.file)
        fields = body.mode, body.setpoint, body.output, controller, on_disk
        change = Change(who, name, time.monotonic() + _SHELF_LIFE, generation, *fields)
        async with self._counted():
            await self._station.carry_out(change, _LONGEST_ANSWER)
        # A reload may have removed it since.
        return web.json_response(
            loop_in_detail(self._station, name) if name in latest.loops else {}
        )

    @asynccontextmanager
    async def _counted(self) -> AsyncIterator[None]:
        if self._waiting >= _MOST_WAITING:
            raise RefusalError(429, f"{_MOST_WAITING} changes are waiting already")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1


async def _body_of(request: web.Request) -> ChangeBody:
    too_large = RefusalError(413, f"the body must be at most {MAX_BODY} bytes")
    if (request.content_length or 0) > MAX_BODY:
        raise too_large
    try:
        async with asyncio.timeout(_LONGEST_BODY_TIME):
            fields = json.loads(await request.read(), object_pairs_hook=_each_key_once)
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except (TimeoutError, OSError, web.RequestPayloadError):
        raise RefusalError(400, "the body did not arrive whole") from None
    except RecursionError:
        raise RefusalError(400, "the body nests too deeply") from None
    except ValueError as error:
        raise RefusalError(400, f"the body is not valid JSON: {error}") from None
    if not isinstance(fields, dict) or not fields:
        raise RefusalError(422, "the body must be an object with mode, setpoint, output or gains")
    problems = Problems()
    for key in (key for key, value in fields.items() if value is None or value == {}):
        problems.add((key,), "needs a value")
    with problems.at():
        body = ChangeBody.model_validate(fields)
    if problems.errors:
        raise RefusalError(422, *problems.errors)
    return body


def _each_key_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return fields


async def _judged(latest: Latest, name: str, gains: dict[str, Any]) -> dict[str, Any]:
    """The loop's whole controller table with these gains, if they are fit to run."""
    loop, table, model = (
        latest.loops[name],
        latest.controller(name),
        latest.config.designs[name].model,
    )
    if gains.get("kind", table["kind"]) != table["kind"]:
        raise RefusalError(422, "gains.kind: changes only in the file, with a reload")
    for key in ("kp", "ki", "kd"):
        if key in gains and loop.schedule and getattr(loop.schedule, key):
            raise RefusalError(422, f"gains.{key}: is scheduled; change the schedule in the file")
    try:
        loop, table = retuned(loop, table | gains)
    except ValueError as error:
        raise RefusalError(422, *str(error).split("\n")) from None
    if model and (verdict := await asyncio.to_thread(verdict_on, loop, model)).stable is False:
        raise RefusalError(422, f"gains: {verdict.reason}")
    return table
