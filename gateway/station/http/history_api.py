"""A loop's history, as JSON for a trend and as CSV for `identify`, `assess` and spreadsheets."""

import math
import re
import time

import numpy as np
from aiohttp import web

from gateway.ipc.messages import Refusal, RefusalError
from gateway.station.history.samples import Record
from gateway.station.station import Station
from gateway.system.notation import parse_duration

_USUAL_SPAN = "10min"
_TREND_SLICES = 300
_COLUMNS = "time", "pv", "setpoint", "out", "mode"


def as_csv(record: Record) -> str:
    """No cell holds text from the configuration, so none can be a formula."""
    stamps = (record.time * 1000).round().astype("datetime64[ms]")
    columns = (
        np.datetime_as_string(stamps, timezone="UTC").tolist(),
        *(np.where(np.isfinite(row), row.astype(str), "").tolist() for row in record.values),
        record.modes.tolist(),
    )
    return "".join(f"{','.join(row)}\r\n" for row in (_COLUMNS, *zip(*columns, strict=True)))


class HistoryApi:
    def __init__(self, station: Station) -> None:
        self._station = station

    async def trend(self, request: web.Request) -> web.Response:
        record = self._record(request)[1].outline(_TREND_SLICES)
        columns = (
            record.time.round(3).tolist(),
            *(
                [float(f"{value:.7g}") if math.isfinite(value) else None for value in row]
                for row in record.values.tolist()
            ),
            [mode or None for mode in record.modes.tolist()],
        )
        about = {"now": time.time(), "step": record.step}
        return web.json_response(about | dict(zip(_COLUMNS, columns, strict=True)))

    async def csv(self, request: web.Request) -> web.Response:
        name, record = self._record(request)
        file = re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-") or "loop"
        headers = {"Content-Disposition": f'attachment; filename="{file}.csv"'}
        return web.Response(text=as_csv(record), content_type="text/csv", headers=headers)

    def _record(self, request: web.Request) -> tuple[str, Record]:
        """With its times in seconds since 1970."""
        query, latest = request.query, self._station.latest
        if "loop" not in query or query.keys() - {"loop", "last", "end"}:
            raise RefusalError(Refusal.MALFORMED, "the query needs loop, and may have last and end")
        latest.require_loop(name := query["loop"])
        try:
            span = parse_duration(query.get("last", _USUAL_SPAN))
        except ValueError as error:
            raise RefusalError(Refusal.MALFORMED, f"last {error}") from None
        # History keeps to the monotonic clock, so that setting the date cannot fold it.
        end = time.monotonic()
        epoch = time.time() - end
        if "end" in query:
            if not re.fullmatch(r"[0-9]{1,11}(\.[0-9]+)?", query["end"]):
                raise RefusalError(Refusal.MALFORMED, "end must be a number of seconds since 1970")
            end = float(query["end"]) - epoch
        record = self._station.history.between(name, end - span, end)
        record = record.once_in(latest.loops[name].period)
        return name, record._replace(time=record.time + epoch)
