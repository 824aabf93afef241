"""The HTTP routes."""

import math
from collections import defaultdict
from collections.abc import Callable

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from gateway.station.metrics import Metrics
from gateway.station.state import STALE_AFTER, Latest, Row

_SILENT = f"the scan process has not answered for more than {STALE_AFTER:g} s"


class Api:
    def __init__(self, latest: Callable[[], Latest]) -> None:
        self._latest = latest

    def application(self) -> web.Application:
        application = web.Application()
        for path, handler in (
            ("/", self._index),
            ("/metrics", self._metrics),
            ("/healthz", self._health),
            ("/readyz", self._readiness),
            ("/api/v1/loops", self._loops),
        ):
            application.router.add_get(path, handler)
        return application

    async def _index(self, request: web.Request) -> web.Response:
        return web.Response(text="Loopwright\n\n/api/v1/loops\n/metrics\n/healthz\n/readyz\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        text = generate_latest(Metrics(self._latest()))
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _health(self, request: web.Request) -> web.Response:
        return _verdict([_SILENT] if self._latest().stale else [])

    async def _readiness(self, request: web.Request) -> web.Response:
        if (latest := self._latest()).stale:
            return _verdict([_SILENT])
        devices, scans = latest.snapshot.devices, latest.snapshot.scans
        return _verdict(
            [f"device {name} is down: {why}" for name, why in devices.items() if why]
            + [f"scan {scan.name} has not run yet" for scan in scans if not scan.cycles]
        )

    async def _loops(self, request: web.Request) -> web.Response:
        if (latest := self._latest()).stale:
            return _verdict([_SILENT])
        loops = []
        outputs: defaultdict[str, list[dict[str, object]]] = defaultdict(list)
        for row in latest.rows():
            if row.label.decoupler:
                outputs[row.label.decoupler].append(_output(row))
            else:
                loops.append(_loop(row))
        snapshot = latest.snapshot
        return web.json_response(
            {
                "loops": loops,
                "decouplers": [{"name": name, "outputs": each} for name, each in outputs.items()],
                "devices": [
                    {"name": name, "up": why is None, "reason": why}
                    for name, why in snapshot.devices.items()
                ],
                "bad_tags": {
                    tag: why for scan in snapshot.scans for tag, why in scan.bad_tags.items()
                },
                "scans": [
                    {"name": scan.name, "cycles": scan.cycles, "overruns": scan.overruns}
                    for scan in snapshot.scans
                ],
            }
        )


def _verdict(problems: list[str]) -> web.Response:
    return web.json_response(
        {"ok": not problems, "problems": problems}, status=503 if problems else 200
    )


def _loop(row: Row) -> dict[str, object]:
    return _output(row) | {
        "pv": _number(row.pv),
        "setpoint": _number(row.setpoint),
        "target_setpoint": _number(row.target_setpoint),
        "pv_unit": row.label.pv_unit,
        "target_mode": row.mode.target,
        "mode": row.mode.actual,
        "reason": row.mode.reason,
    }


def _output(row: Row) -> dict[str, object]:
    return {
        "name": row.label.name,
        "out": _number(row.output),
        "out_unit": row.label.out_unit,
        "limited": row.limited,
    }


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
