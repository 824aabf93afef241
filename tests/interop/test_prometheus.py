import asyncio
import json
import re
import signal
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import psutil
import pytest

from tests.support.commands import get, serving
from tests.support.demo import demo_running
from tests.support.devices import closed_port
from tests.support.peers import started
from tests.support.structures import every_structure

pytestmark = pytest.mark.interop

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = DEPLOY / "prometheus"
LOOPS = "FIC-101", "TIC-101", "TIC-201", "TIC-202"
NOT_IN_THE_DEMO = re.compile("junction|selected|ratio{|_gap|pulse|filtered|predicted|feedforward")


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_promtool_accepts_the_configuration_and_the_rules():
    promtool("check", "config", RULES / "prometheus.yml")
    promtool("check", "rules", "--lint-fatal", RULES / "alerts.yml")
    promtool("test", "rules", RULES / "alerts.test.yml")


def dashboard_queries():
    for path in (DEPLOY / "grafana/dashboards").glob("*.json"):
        dashboard = json.loads(path.read_text("utf-8"))
        for panel in dashboard["panels"]:
            yield from (target["expr"] for target in panel["targets"])
        for variable in dashboard["templating"]["list"]:
            if match := re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]):
                yield f"count by ({match[2]}) ({match[1]})"


class Prometheus:
    def __init__(self, session, port, target):
        self._session, self._url, self._target = session, f"http://127.0.0.1:{port}", target

    async def query(self, text, loop=LOOPS[0]):
        """With Grafana's variables filled in. Leaves out results that are NaN."""
        filled = {
            "instance": self._target,
            "loop": loop,
            "junction": "LS",
            "__rate_interval": "20s",
            "__range": "30m",
        }
        text = re.sub(r"\$(\w+)", lambda name: filled[name[1]], text)
        try:
            async with self._session.get(
                f"{self._url}/api/v1/query", params={"query": text}
            ) as got:
                if got.status == 503:  # it is starting
                    return []
                answer = await got.json()
        except aiohttp.ClientConnectorError:
            return []
        assert answer["status"] == "success", (text, answer)
        # A loop whose setpoint keeps moving may stay undetermined.
        unknown = () if "oscillation" in text else ("NaN",)
        return [each for each in answer["data"]["result"] if each["value"][1] not in unknown]

    async def data_for(self, queries, loops=LOOPS):
        """The Harris index takes 200 samples."""
        for _ in range(150):
            for loop in loops:
                queries = [text for text in queries if not await self.query(text, loop)]
            if not queries:
                return
            await asyncio.sleep(1)
        pytest.fail(f"no data for {queries}")


@asynccontextmanager
async def scraping(url, folder):
    target = url.removeprefix("http://")
    config = (RULES / "prometheus.yml").read_text("utf-8").replace("gateway:9760", target)
    (folder / "prometheus.yml").write_text(config, "utf-8")
    (folder / "alerts.yml").symlink_to(RULES / "alerts.yml")
    with closed_port() as free:
        port = free.getsockname()[1]
    async with (
        aiohttp.ClientSession() as session,
        started(
            "prometheus",
            f"--config.file={folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address=127.0.0.1:{port}",
            "--log.level=warn",
        ),
    ):
        yield Prometheus(session, port, target)


async def test_prometheus_feeds_the_panels_of_the_structures(tmp_path, plc):
    async with (
        serving("run", every_structure(tmp_path, plc)) as (_, info),
        scraping(info["url"], tmp_path) as prometheus,
    ):
        queries = list(filter(NOT_IN_THE_DEMO.search, dashboard_queries()))
        assert len(queries) == 10
        await prometheus.data_for(queries, loops=("flow", "split", "blend", "smith", "oven"))
        metrics = (await get(f"{info['url']}/metrics"))[1]
        await asyncio.to_thread(promtool, "check", "metrics", text=metrics)


async def test_prometheus_feeds_every_panel_from_the_demo_and_alerts_on_a_stopped_device(tmp_path):
    async with demo_running() as (demo, url, _), scraping(url, tmp_path) as prometheus:
        queries = [text for text in dashboard_queries() if not NOT_IN_THE_DEMO.search(text)]
        assert len(queries) > 30
        await prometheus.data_for([text for text in queries if "ALERTS" not in text])
        # So that the fallback of a panel cannot hide a wrong name.
        await prometheus.data_for(["loopwright_scan_up == 1", "loopwright_scan_stuck == 0"])
        await asyncio.to_thread(promtool, "check", "metrics", text=(await get(f"{url}/metrics"))[1])

        down = 'ALERTS{alertname="LoopwrightDeviceDown", alertstate="firing"}'
        assert await prometheus.query(down) == []
        children = psutil.Process(demo.pid).children()
        (boiler,) = (each for each in children if "superheater" in each.cmdline())
        boiler.send_signal(signal.SIGSTOP)
        try:
            await prometheus.data_for([down, *(text for text in queries if "ALERTS" in text)])
            (alert,) = await prometheus.query(down)
        finally:
            boiler.send_signal(signal.SIGCONT)
        assert (alert["metric"]["device"], alert["metric"]["severity"]) == ("plc", "critical")
