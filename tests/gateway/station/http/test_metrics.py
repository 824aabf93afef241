import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from gateway.ipc.messages import RefusalError
from gateway.ipc.snapshot import StandbyStatus
from gateway.system.histogram import Histogram
from tests.support.configs import holding, loop, written
from tests.support.devices import until
from tests.support.histories import backdate
from tests.support.structures import every_structure

ROOT = Path(__file__).parents[4]
ODD = 'a"b\\c %s {d} nan °'
RANGED = holding(0, more=', range = [-50, 150], unit = "%"')


@pytest.fixture
def path(tmp_path, plc):
    return written(tmp_path, plc, loop(f"'{ODD}'", period=0.02, pv=RANGED))


async def assessed(served):
    noise = np.random.default_rng(1).normal(46, 1, 400)
    backdate(served.station, np.arange(400) / 10, noise)
    await until(lambda: served.station.assessor.of(ODD).harris)


async def test_a_loop_has_twelve_series_at_most_and_its_name_stays_text(serve, path):
    async with serve(path) as served:
        await assessed(served)
        series = Counter(sample.labels.get("loop") for sample in await served.samples())
    assert series.keys() == {None, ODD}
    assert series[ODD] == 12


async def test_the_values_of_a_loop_that_winds_to_its_limit(serve, tmp_path, plc):
    gains = '{ kind = "pid", kp = 1, ki = 10 }'
    part = loop(period=0.02, pv=RANGED, out_limits=[0, 35], controller=gains)
    async with serve(written(tmp_path, plc, part)) as served:
        await until(lambda: served.station.latest.row("L").limited)
        values = await served.values(loop="L")
        # The error is 4, so the output has moved by ki times its integral, or a little less.
        assert values.pop("loop_absolute_error_total") >= 5 / 10
        del values["loop_harris_index"], values["loop_oscillation_period_seconds"]
        assert values == {
            "loop_pv": 46,
            "loop_setpoint": 50,
            "loop_output": 35,
            "loop_mode": 2,
            "loop_in_target_mode": 1,
            "loop_pv_bad": 0,
            "loop_saturated": 1,
            "loop_travel_total": pytest.approx(5),
            "loop_pv_span": 200,
        }
        plc.put(0, math.nan)
        await until(lambda: served.station.latest.row("L").reason)
        values = await served.values(loop="L")
        assert [values[f"loop_{key}"] for key in ("pv_bad", "mode", "in_target_mode")] == [1, 5, 0]
        assert 'loopwright_loop_pv{loop="L",unit="%"} NaN\n' in await served.text("/metrics")


async def test_histograms_are_cumulative(serve, path):
    lateness = Histogram()
    for seconds in 0.0002, 0.004, 0.005, 9:
        lateness.observe(seconds)
    async with serve(path) as served:
        await served.pretend(scan={"lateness": lateness})
        for bound, count in ("0.0001", 0), ("0.00025", 1), ("0.005", 3), ("2.5", 3), ("+Inf", 4):
            values = await served.values(scan="20ms plc", le=bound)
            assert values["scan_lateness_seconds_bucket"] == count
        values = await served.values()
        assert values["scan_lateness_seconds_sum"] == pytest.approx(9.0092)
        assert values["device_requests_total"] >= values["device_request_seconds_count"] > 0


async def test_a_stuck_scan_shows_no_flat_lines(serve, path):
    async with serve(path) as served:
        await served.pretend(scan={"stuck": True})
        values = await served.values()
        assert values["scan_stuck"] == 1
        assert math.isnan(values["loop_pv"])
        assert not {"loop_in_target_mode", "loop_pv_bad"} & values.keys()
        assert "is stuck" in await served.text("/healthz")
        assert (await served.json("loops"))["loops"][0]["stale"]


async def test_reloads_are_counted_and_renew_the_series(serve, path, tmp_path, plc):
    async with serve(path) as served:
        path.write_text("nonsense")
        with pytest.raises(RefusalError):
            await served.gateway.reload("test")
        await served.next_poll()
        assert (await served.values())["last_reload_successful"] == 0
        assert (await served.json("loops"))["reload_refused"]

        before = await served.json("history", params={"loop": ODD})
        new = loop("new", out=holding(20), period=0.02)
        written(tmp_path, plc, new, loop(f"'{ODD}'", period=0.02, pv=RANGED))
        await served.gateway.reload("test")
        await served.next_poll()
        assert (await served.values(loop="new"))["loop_setpoint"] == 50
        assert (await served.values(result="refused"))["reloads_total"] == 1
        assert (await served.values())["last_reload_successful"] == 1
        after = await served.json("history", params={"loop": ODD})
        assert after["time"][0] == pytest.approx(before["time"][0], abs=0.05)


async def test_a_shadow_run_is_not_active(serve, path):
    async with serve(path, shadow=True) as served:
        assert (await served.values())["active"] == 0
        assert (await served.json("loops"))["role"] == "shadow"


@pytest.mark.parametrize(("active", "role"), [(True, "active"), (False, "standby")])
async def test_the_role_in_a_standby_group(serve, path, active, role):
    async with serve(path) as served:
        await served.pretend(
            standby=StandbyStatus("unit", "a", active, "a", takeovers=2, peers=("b",))
        )
        assert await served.values(group="unit") == {
            "standby_active": active,
            "standby_takeovers_total": 2,
            "standby_peers": 1,
            "standby_peers_differing": 0,
            "standby_etcd_up": 1,
        }
        assert (await served.values())["active"] == active
        status = await served.json("loops")
        assert (status["role"], status["standby"]["takeovers"]) == (role, 2)


async def test_the_manual_lists_each_metric_and_alerts_and_panels_use_no_other(
    serve, tmp_path, plc
):
    async with serve(every_structure(tmp_path, plc)) as served:
        await served.pretend(standby=StandbyStatus("unit", "a"))
        served.station.assessor.stalls.stalled.add("flow")
        exported = set(re.findall(r"# TYPE loopwright_(\w+)", await served.text("/metrics")))
    manual = (ROOT / "docs/metrics.md").read_text("utf-8")
    of_decouplers = {"decoupler_output", "loop_decoupling"}
    assert set(re.findall(r"\| `loopwright_(\w+)`", manual)) == exported | of_decouplers
    for file in "prometheus/alerts.yml", "grafana/dashboards/loop.json":
        text = (ROOT / "deploy" / file).read_text("utf-8")
        assert set(re.findall(r"loopwright_(\w+)", text)) <= exported
