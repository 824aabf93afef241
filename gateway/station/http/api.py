"""The routes that only read."""

import asyncio
import re

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from gateway.config.problems import closest
from gateway.ipc.messages import RefusalError
from gateway.station.http.access import holder
from gateway.station.http.loop_metrics import LoopMetrics
from gateway.station.http.metrics import ServiceMetrics
from gateway.station.http.views import loop_in_detail, overview
from gateway.station.state import Latest
from gateway.station.station import Station
from gateway.storage.database import StateError

_MOST_ENTRIES, _USUAL_ENTRIES = 1000, 100


def verdict(problems: list[str], status: int = 503) -> web.Response:
    answer = {"ok": not problems, "problems": problems}
    return web.json_response(answer, status=status if problems else 200)


def fresh(station: Station) -> Latest:
    if station.latest.stale:
        raise RefusalError(503, *station.latest.ailments)
    return station.latest


def loop_named(name: str, latest: Latest) -> str:
    if name not in latest.loops:
        raise RefusalError(404, f"there is no such loop; {closest(name, latest.loops)}")
    return name


class Api:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._loop_metrics = LoopMetrics(station.latest, station.assessor)

    async def metrics(self, request: web.Request) -> web.Response:
        station, latest = self._station, self._station.latest
        text = generate_latest(ServiceMetrics(latest, saving=not station.recorder.problem))
        # A flat line would look like good control. A gap does not.
        if not latest.stale:
            if self._loop_metrics.layout is not latest.layout:
                self._loop_metrics = LoopMetrics(latest, station.assessor)
            text += self._loop_metrics.text().encode()
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def health(self, request: web.Request) -> web.Response:
        return verdict(self._station.latest.ailments)

    async def readiness(self, request: web.Request) -> web.Response:
        latest = fresh(self._station)
        devices, scans = latest.snapshot.devices, latest.snapshot.scans
        return verdict(
            latest.ailments
            + [f"device {name} is down: {why}" for name, why in devices.items() if why]
            + [f"scan {scan.name} has not run yet" for scan in scans if not scan.cycles]
            + [f"scan {scan.name} is too slow: {scan.too_slow}" for scan in scans if scan.too_slow]
        )

    async def loops(self, request: web.Request) -> web.Response:
        fresh(self._station)
        return web.json_response(overview(self._station))

    async def loop(self, request: web.Request) -> web.Response:
        name = loop_named(request.match_info["name"], fresh(self._station))
        return web.json_response(loop_in_detail(self._station, name))

    async def token(self, request: web.Request) -> web.Response:
        name = holder(request, http := self._station.latest.config.http)
        return web.json_response({"name": name, "role": http.tokens[name].role})

    async def journal(self, request: web.Request) -> web.Response:
        before = _whole_number(request, "before", 2**62)
        most = _whole_number(request, "limit", _MOST_ENTRIES) or _USUAL_ENTRIES
        read = self._station.recorder.database.journal
        try:
            entries = await asyncio.to_thread(read, request.query.get("subject"), before, most)
        except StateError as error:
            raise RefusalError(503, f"the journal cannot be read: {error}") from None
        return web.json_response({"entries": entries})


def _whole_number(request: web.Request, key: str, most: int) -> int | None:
    if (text := request.query.get(key)) is None:
        return None
    if not re.fullmatch("[0-9]{1,19}", text) or not 1 <= int(text) <= most:
        raise RefusalError(400, f"{key} must be a whole number from 1 to {most}")
    return int(text)
