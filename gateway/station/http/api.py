"""The routes that only read."""

import re

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from gateway.ipc.messages import Refusal, RefusalError
from gateway.station.http.access import user_of
from gateway.station.http.loop_metrics import LoopMetrics
from gateway.station.http.metrics import ServiceMetrics
from gateway.station.http.refusals import refused
from gateway.station.http.views import loop_in_detail, overview
from gateway.station.station import Station

_MOST_ENTRIES, _USUAL_ENTRIES = 1000, 100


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
        return _verdict(self._station.latest.failures)

    async def readiness(self, request: web.Request) -> web.Response:
        latest = self._station.latest
        latest.require_fresh()
        devices, scans = latest.snapshot.devices, latest.snapshot.scans
        return _verdict(
            latest.failures
            + [f"device {name} is down: {why}" for name, why in devices.items() if why]
            + [f"scan {scan.name} has not run yet" for scan in scans if not scan.cycles]
            + [f"scan {scan.name} is too slow: {scan.too_slow}" for scan in scans if scan.too_slow]
        )

    async def loops(self, request: web.Request) -> web.Response:
        self._station.latest.require_fresh()
        return web.json_response(overview(self._station))

    async def loop(self, request: web.Request) -> web.Response:
        self._station.latest.require_fresh()
        self._station.latest.require_loop(name := request.match_info["name"])
        return web.json_response(loop_in_detail(self._station, name))

    async def token(self, request: web.Request) -> web.Response:
        user = user_of(request, self._station.latest.config.http)
        return web.json_response({"name": user.name, "role": user.role})

    async def journal(self, request: web.Request) -> web.Response:
        before = _whole_number(request, "before", 2**62)
        most = _whole_number(request, "limit", _MOST_ENTRIES) or _USUAL_ENTRIES
        entries = await self._station.recorder.journal(request.query.get("subject"), before, most)
        return web.json_response({"entries": entries})


def _verdict(problems: list[str]) -> web.Response:
    if problems:
        return refused(RefusalError(Refusal.UNAVAILABLE, *problems))
    return web.json_response({"ok": True, "problems": []})


def _whole_number(request: web.Request, key: str, most: int) -> int | None:
    if (text := request.query.get(key)) is None:
        return None
    if not re.fullmatch("[0-9]{1,19}", text) or not 1 <= int(text) <= most:
        raise RefusalError(Refusal.MALFORMED, f"{key} must be a whole number from 1 to {most}")
    return int(text)
