"""One real gateway, asked over HTTP and by the commands."""

import asyncio
import json
from types import SimpleNamespace
from urllib.parse import quote

import pytest

from tests.support.commands import called, get, loops_when, send, serving
from tests.support.configs import ENGINEER, OPERATOR, holding, loop, written
from tests.support.devices import Plc, until

ODD = "a/b ?#%é"
P = '{ kind = "pid", kp = 1 }'


@pytest.fixture(scope="module")
async def site(tmp_path_factory):
    async with Plc() as plc:
        plc.put(0, 46)
        quick = {"period": 0.02, "controller": P}
        schedule = f"{{ tag = {holding(0)}, at = [0, 100], kp = [1, 2] }}"
        folder = tmp_path_factory.mktemp("site")
        path = written(
            folder,
            plc,
            loop("fixed", **quick, setpoint_limits=[0, 60], model='"exp(-s)/(s+1)"'),
            loop("remote", **quick, out=holding(12), setpoint=holding(0), schedule=schedule),
            loop(f'"{ODD}"', **quick, out=holding(14)),
            loop("tuned", **quick, out=holding(16), pv=holding(2)),
            loop("cli", **quick, out=holding(18)),
            loop("forms", **quick, out=holding(22)),
            loop("busy", **quick, out=holding(20)),
        )
        async with serving("run", path) as (_, info):
            url = info["url"]
            await loops_when(url, lambda loops: not any(each["reason"] for each in loops.values()))

            def patch(name, token=ENGINEER, **body):
                return send("PATCH", f"{url}/api/v1/loops/{quote(name, safe='')}", token, **body)

            yield SimpleNamespace(url=url, plc=plc, patch=patch, folder=folder)


async def journal(site, subject):
    return (await send("GET", f"{site.url}/api/v1/journal?subject={quote(subject)}"))[1]["entries"]


async def test_an_operator_moves_a_valve_and_the_journal_has_it(site):
    status, now = await site.patch(ODD, OPERATOR, json={"mode": "Manual", "output": 42.5})
    assert (status, now["name"], now["target_mode"], now["mode"]) == (200, ODD, "manual", "manual")
    changes = [entry for entry in await journal(site, ODD) if entry["kind"] == "change"]
    assert [(each["who"], each["field"], each["old"], each["new"]) for each in changes] == [
        ("desk", "output", 0, 42.5),
        ("desk", "mode", "auto", "manual"),
    ]
    await until(lambda: site.plc.get(14) == 42.5)


async def test_set_changes_a_gain_in_another_form_than_the_files(site):
    env = {"LOOPWRIGHT_GATEWAY": site.url, "LOOPWRIGHT_TOKEN": ENGINEER}
    await called("set", "forms", "--ti", "10min", env=env)
    now = json.loads((await called("set", "forms", "--kc", 3, "--json", env=env)).stdout)
    assert (now["controller"]["kp"], now["controller"]["ki"]) == (3, 0.005)
    assert now["gains"]["isa"] == {"kc": 3, "pb": None, "ti": 600, "td": 0}
    result = await called("set", "forms", "--ti", "off", env=env)
    assert "ISA or series   kc = 3\n" in result.stdout
    changes = [each for each in await journal(site, "forms") if each["kind"] == "change"]
    assert [(each["field"], each["old"], each["new"]) for each in changes] == [
        ("ti", 600, None),
        ("kc", 1, 3),
        ("ti", None, 600),
    ]


async def test_gains_change_without_a_bump_and_one_key_at_a_time(site):
    answers = await asyncio.gather(
        site.patch("tuned", json={"gains": {"kp": 4}}),
        site.patch("tuned", json={"gains": {"tf": "500ms"}}),
    )
    assert [status for status, _ in answers] == [200, 200]
    _, now = await send("GET", f"{site.url}/api/v1/loops/tuned")
    assert (now["controller"]["kp"], now["controller"]["tf"]) == (4, 0.5)
    count = len(site.plc.floats_written(16))
    await until(lambda: len(site.plc.floats_written(16)) > count + 2)
    assert set(site.plc.floats_written(16)) == {0}
    site.plc.put(2, -1)
    assert await until(lambda: site.plc.get(16)) == 4


@pytest.mark.parametrize(
    ("name", "token", "body", "status", "problem"),
    [
        ("fixed", None, '{"mode": "off"}', 401, "needs a token"),
        ("fixed", OPERATOR[:-1], '{"mode": "off"}', 401, "not known"),
        ("fixed", OPERATOR, '{"mode": "off", "gains": {"kp": 1}}', 403, "only an engineer"),
        ("fxed", OPERATOR, '{"mode": "off"}', 404, "did you mean fixed?"),
        ("fixed", OPERATOR, '{"mode": "off", "setpoint": 61}', 422, "outside the limits, 0 to 60"),
        ("fixed", OPERATOR, '{"mode": "manual", "output": -1}', 422, "outside the limits"),
        ("fixed", OPERATOR, '{"output": 1}', 422, "not in manual"),
        ("fixed", OPERATOR, '{"mode": "cascade"}', 422, "no loop drives"),
        ("fixed", OPERATOR, '{"mode": "fault"}', 422, "must be one of"),
        ("fixed", OPERATOR, '{"setpoint": NaN}', 422, "finite"),
        ("fixed", OPERATOR, '{"setpoint": 1e999}', 422, "finite"),
        ("fixed", OPERATOR, '{"setpoint": "5"}', 422, "must be a number"),
        ("fixed", OPERATOR, '{"setpoint": true}', 422, "must be a number"),
        ("fixed", OPERATOR, '{"setpoint": null}', 422, "needs a value"),
        ("fixed", OPERATOR, '{"setpiont": 5}', 422, "did you mean setpoint?"),
        ("fixed", OPERATOR, '{"setpoint": 5, "setpoint": 6}', 400, "given twice"),
        ("fixed", OPERATOR, "{}", 422, "must be an object"),
        ("fixed", OPERATOR, "[1]", 422, "must be an object"),
        ("fixed", OPERATOR, "setpoint=5", 400, "not valid JSON"),
        ("fixed", OPERATOR, b"\xff\xff\xff", 400, "not valid JSON"),
        ("fixed", OPERATOR, "[" * 16000, 400, "nests too deeply"),
        ("fixed", OPERATOR, " " * 17000, 413, "at most 16384 bytes"),
        ("fixed", ENGINEER, '{"gains": {"kp": 9}}', 422, "unstable"),
        ("fixed", ENGINEER, '{"gains": {"kq": 1}}', 422, "gains.kq: unknown key"),
        ("fixed", ENGINEER, '{"gains": {"kind": "fopid"}}', 422, "only in the file"),
        ("remote", ENGINEER, '{"gains": {"kp": 1}}', 422, "is scheduled"),
        ("remote", OPERATOR, '{"setpoint": 1}', 422, "from a tag"),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_a_refusal_names_its_cause_and_changes_nothing(
    site, name, token, body, status, problem
):
    got, answer = await site.patch(name, token, data=body)
    assert (got, answer["ok"]) == (status, False)
    assert problem in answer["problems"][0]
    for each in "fixed", "remote":
        _, now = await send("GET", f"{site.url}/api/v1/loops/{each}")
        assert (now["mode"], now["saved"]) == ("auto", [])


async def test_a_burst_of_changes_is_made_or_refused_and_none_is_lost(site):
    answers = await asyncio.gather(*(site.patch("busy", json={"setpoint": n}) for n in range(90)))
    assert {status for status, _ in answers} <= {200, 429, 503}
    acknowledged = {n for n, (status, _) in enumerate(answers) if status == 200}
    on_record = {each["new"] for each in await journal(site, "busy") if each["kind"] == "change"}
    assert on_record == acknowledged != set()


async def test_only_an_engineer_reloads(site):
    assert (await send("POST", f"{site.url}/api/v1/reload", OPERATOR))[0] == 403
    token = "--token-file", site.folder / "tuner.token"
    result = await called("reload", "--gateway", site.url, *token)
    assert result.stdout == "Reloaded. Changed: nothing\n"


async def test_the_commands_set_and_journal(site):
    env = {"LOOPWRIGHT_GATEWAY": site.url, "LOOPWRIGHT_TOKEN": ENGINEER}
    result = await called("set", "cli", "--mode", "manual", "--output", "12", env=env)
    assert result.stdout == "cli: mode manual, output 12.0\n"
    await until(lambda: site.plc.get(18) == 12)
    result = await called("set", "cli", "--gain", "kd=.5", "--gain", "tf=2s", "--json", env=env)
    assert json.loads(result.stdout)["controller"].items() >= {"kd": 0.5, "tf": 2}.items()
    lines = (await called("journal", "cli", "--limit", "1", env=env)).stdout.splitlines()
    assert lines[2].endswith("tuner changed the tf of cli from none to 2")


@pytest.mark.parametrize(
    ("arguments", "token", "problem"),
    [
        (["--setpoint", "61"], OPERATOR, "outside the limits"),
        (["--setpoint", "nan"], OPERATOR, "finite"),
        (["--setpoint", "1"], "", "set LOOPWRIGHT_TOKEN"),
        (["--gain", "kp"], ENGINEER, "KEY=VALUE"),
        ([], OPERATOR, "nothing to change"),
    ],
)
async def test_set_exits_with_2_on_bad_input(site, arguments, token, problem):
    env = {"LOOPWRIGHT_GATEWAY": site.url, "LOOPWRIGHT_TOKEN": token}
    result = await called("set", "fixed", *arguments, env=env)
    assert result.exit_code == 2
    assert problem in result.stderr


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "before=x", "before=" + "9" * 30])
async def test_the_journal_refuses_a_bad_query(site, query):
    assert (await send("GET", f"{site.url}/api/v1/journal?{query}"))[0] == 400


async def test_no_route_shows_a_secret(site):
    for route in "metrics", "api/v1/loops", "api/v1/loops/fixed", "api/v1/journal?limit=1000":
        status, text = await get(f"{site.url}/{route}")
        assert status == 200
        assert "s-secret" not in text
