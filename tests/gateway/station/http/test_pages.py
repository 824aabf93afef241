import re

import pytest

from tests.support.commands import called
from tests.support.configs import ENGINEER, OPERATOR, loop, written


@pytest.fixture
async def served(serve, tmp_path, plc):
    path = written(tmp_path, plc, 'http.hosts = ["Gateway.Plant"]\n', loop(period=0.02))
    async with serve(path) as served:
        yield served


async def status_of(served, path, method="GET", json=None, **headers):
    async with served.client.request(method, path, headers=headers, json=json) as response:
        return response.status


async def test_the_console_is_whole_and_loads_nothing_from_outside(served):
    wanted, seen = {"/"}, set()
    while wanted:
        seen.add(path := wanted.pop())
        async with served.client.get(path) as response:
            text = await response.text()
        assert response.status == 200, path
        assert "default-src 'none'" in (policy := response.headers["Content-Security-Policy"])
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert "Set-Cookie" not in response.headers
        assert set(re.findall(r"\w+://[\w.]+", text)) <= {"http://www.w3.org"}  # SVG's namespace
        wanted |= {f"/console/{name}" for name in re.findall(r'"(?:console|\.)/([\w.]+)"', text)}
        wanted -= seen
    assert "/console/plot.js" in seen
    assert await status_of(served, "/console/absent.js") == 404


async def test_only_the_stations_own_names_reach_the_console_and_the_api(served):
    for host in "localhost:9760", "127.0.0.1", "[::1]:80", "gateway.plant:9760", "GATEWAY.PLANT.":
        assert await status_of(served, "/api/v1/loops", Host=host) == 200, host
    for host in "other.test", "127.0.0.1.other.test", "localhost.other.test", "a@localhost":
        for path in "/", "/api/v1/loops", "/api/v1/journal", "/api/v1/history.csv?loop=L":
            assert await status_of(served, path, Host=host) == 403, (host, path)
    for path in "/metrics", "/healthz", "/readyz":
        assert await status_of(served, path, Host="gateway.compose.test:9760") == 200


async def test_another_origin_changes_nothing_even_with_a_token(served):
    async def change(origin):
        headers = {"Host": "localhost:1", "Origin": origin, "Authorization": f"Bearer {OPERATOR}"}
        return await status_of(served, "/api/v1/loops/L", "PATCH", {"setpoint": 60}, **headers)

    for origin in "http://other.test", "http://localhost:2", "null":
        assert await change(origin) == 403
    assert (await served.json("loops/L"))["target_setpoint"] == 50
    assert await change("http://localhost:1") == 200


async def test_a_token_counts_only_in_its_header(served):
    assert await status_of(served, f"/api/v1/token?token={ENGINEER}") == 401
    assert await status_of(served, "/api/v1/token", Cookie=f"token={ENGINEER}") == 401
    holder = await served.json("token", headers={"Authorization": f"Bearer {ENGINEER}"})
    assert holder == {"name": "tuner", "role": "engineer"}


@pytest.mark.parametrize("host", ["*", "http://gateway", "gateway:9760", ""])
async def test_hosts_are_plain_names(tmp_path, plc, host):
    result = await called("check", written(tmp_path, plc, f'http.hosts = ["{host}"]\n', loop()))
    assert result.exit_code == 2
    assert "must be a host name" in result.stderr
