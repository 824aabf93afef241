import csv
import json
import time

import numpy as np
import pytest

from tests.support.commands import called
from tests.support.configs import OPERATOR, loop, written
from tests.support.histories import backdate

FORMULA = "=HYPERLINK(1),x"


@pytest.fixture
async def served(serve, tmp_path, plc):
    async with serve(written(tmp_path, plc, loop(f"'{FORMULA}'", period=0.05))) as served:
        yield served


async def export(served, seconds, **query):
    """Up to the moment of the call, and so without what the live loop adds."""
    query = {"loop": FORMULA, "last": seconds, "end": f"{time.time():.6f}"} | query
    async with served.client.get("/api/v1/history.csv", params=query) as response:
        return response, await response.text()


async def test_identify_reads_an_exported_step_test(served, tmp_path):
    times = np.arange(1200) * 0.1
    pv = 40 + 1.5 * 10 * (1 - np.exp(-np.maximum(times - 20 - 2, 0) / 12))
    backdate(served.station, times, pv, out=np.where(times < 19.99, 30, 40), mode="manual")
    (file := tmp_path / "step.csv").write_text((await export(served, "10min"))[1], "utf-8")
    fit = json.loads((await called("identify", file, "--kind", "fopdt", "--json")).stdout)
    assert (fit["gain"], fit["time_constant"]) == pytest.approx((1.5, 12), rel=0.02)
    assert fit["dead_time"] == pytest.approx(2, abs=0.2)


async def test_assess_reads_an_exported_oscillation(served, tmp_path):
    times = np.arange(1200) * 0.1
    wave = np.sin(2 * np.pi * times / 8)
    backdate(served.station, times, 50 + wave, out=30 - wave)
    (file := tmp_path / "cycle.csv").write_text((await export(served, 600))[1], "utf-8")
    health = json.loads((await called("assess", file, "--json")).stdout)
    assert health["oscillating"]
    assert health["period"] == pytest.approx(8, rel=0.02)


async def test_the_file_holds_only_times_numbers_and_modes(served):
    backdate(served.station, np.arange(3.0), [46.1, np.nan, -1e-9], mode=["auto", "fault", "off"])
    response, text = await export(served, 60)
    header, *rows = csv.reader(text.splitlines())
    assert header == ["time", "pv", "setpoint", "out", "mode"]
    assert [row[1:] for row in rows] == [
        ["46.1", "50.0", "30.0", "auto"],
        ["", "50.0", "30.0", "fault"],
        ["-1e-09", "50.0", "30.0", "off"],
    ]
    age = np.datetime64("now") - np.datetime64(rows[0][0].removesuffix("Z"))
    assert 0 < age / np.timedelta64(1, "s") < 120
    assert response.headers["Content-Disposition"] == 'attachment; filename="HYPERLINK_1_x.csv"'


async def test_a_stretch_without_samples_is_a_header_alone(served):
    assert (await export(served, 60, end="1000"))[1] == "time,pv,setpoint,out,mode\r\n"


async def test_the_trend_follows_a_change(served):
    headers = {"Authorization": f"Bearer {OPERATOR}"}
    await served.client.patch(f"/api/v1/loops/{FORMULA}", json={"setpoint": 55}, headers=headers)
    for _ in range(2):
        await served.next_poll()
    trend = await served.json("history", params={"loop": FORMULA})
    assert (trend["setpoint"][0], trend["pv"][-1]) == (50, 46)
    assert trend["time"] == sorted(trend["time"])
    assert trend["time"][-1] <= trend["now"] + 0.001
    while trend["setpoint"][-1] != 55:
        await served.next_poll()
        trend = await served.json("history", params={"loop": FORMULA})


async def test_a_bad_query_names_its_fault(served):
    for query, status, words in (
        ({}, 400, "needs loop"),
        ({"loop": FORMULA, "since": "1"}, 400, "may have last and end"),
        ({"loop": "nobody"}, 404, "no such loop"),
        ({"loop": FORMULA, "last": "-1"}, 400, "last must be a duration"),
        ({"loop": FORMULA, "last": "1e999"}, 400, "last must be at most"),
        ({"loop": FORMULA, "end": "nan"}, 400, "end must be a number"),
    ):
        async with served.client.get("/api/v1/history", params=query) as response:
            assert (response.status, words in await response.text()) == (status, True)
