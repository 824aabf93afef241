"""The surface that shows in answers: routes, JSON fields, and metrics with their labels."""

import json
import math
from collections import defaultdict

from prometheus_client.parser import text_string_to_metric_families

from tests.release import site
from tests.support.commands import called, get, loops_when, send, serving
from tests.support.configs import ENGINEER
from tests.support.devices import closed_port

_KEYED_BY_DATA = ("bad_tags", "time_in_mode")
_MODEL = "2*exp(-3*s)/(20*s+1)"


def fields(owner, answer, found=None):
    """A list's fields are those of any of its objects."""
    found = {} if found is None else found
    if isinstance(answer, list):
        for each in answer:
            fields(f"{owner}[]", each, found)
    elif isinstance(answer, dict):
        for key, value in answer.items():
            found.setdefault(owner, {})[key] = []
            if key not in _KEYED_BY_DATA:
                fields(f"{owner} {key}", value, found)
    return found


async def metrics(url):
    found = defaultdict(dict)
    for family in text_string_to_metric_families((await get(f"{url}/metrics"))[1]):
        for sample in family.samples:
            found[f"metric {sample.name}"] |= {f"({family.type})": []}
            found[f"metric {sample.name}"] |= {label: [] for label in sample.labels}
    return found


async def printed(*arguments, status=0, url=None):
    env = {"LOOPWRIGHT_TOKEN": ENGINEER, "LOOPWRIGHT_GATEWAY": url}
    result = await called(*arguments, "--json", env=env)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


async def service(folder, plc):
    site.set_up(folder, plc)
    async with site.gateway(folder) as announcement:
        url, found = announcement["url"], fields("run --json", announcement)
        await loops_when(url, lambda loops: loops["tuned"]["mode"] == "auto")
        change = {"mode": "manual", "setpoint": 41, "output": 35, "gains": {"kp": 2}}
        answers = {
            "PATCH loops/held": await site.ask(url, "loops/held", "PATCH", json=change),
            "POST reload": await site.ask(url, "reload", "POST"),
        }
        history = "history?loop=tuned&last=1min"
        for route in ("loops", "loops/tuned", "token", history, "journal?subject=held&limit=9"):
            answers[f"GET {route}"] = await site.ask(url, route)
        for route in ("/healthz", "/readyz", "/api/v1/loops/unknown"):
            status, answer = await send("GET", url + route)
            answers[f"GET {route} gives {status}"] = answer
        for command in (["status"], ["set", "held", "--output", 36], ["reload"], ["journal"]):
            answers[f"{command[0]} --json"] = await printed(*command, url=url)
        status, page = await get(url)
        found[f"GET / gives {status}"] = {page.split(">")[0].lower() + ">": []}
        columns = (await get(f"{url}/api/v1/history.csv?loop=tuned"))[1].splitlines()[0].split(",")
        found["GET history.csv"] = {name: [f"#{at}"] for at, name in enumerate(columns)}
        found |= await metrics(url)
    answers["check --json"] = await printed("check", folder / "plant.toml", "--connect")
    answers["probe --json"] = await printed("probe", f"modbus-tcp://127.0.0.1:{plc.port}", 40001)
    for owner, answer in answers.items():
        fields(owner, answer, found)
    return found


async def standby(folder, plc):
    """A gateway that cannot reach etcd shows all fields and metrics of its group."""
    with closed_port() as etcd:
        address = f"http://127.0.0.1:{etcd.getsockname()[1]}"
        site.set_up(folder, plc, f'[standby]\netcd = ["{address}"]\ngroup = "unit"\n')
        async with site.gateway(folder) as announcement:
            await loops_when(url := announcement["url"], bool)
            found = fields("GET loops standby", (await site.ask(url, "loops"))["standby"])
            return found | {k: v for k, v in (await metrics(url)).items() if "standby" in k}


async def workbench(folder, plc):
    (folder / "step.csv").write_text(
        "time,out,pv\n"
        + "".join(
            f"{t},{30 + 5 * (t >= 10)},{50 - 10 * math.expm1(-max(t - 13, 0) / 20):.2f}\n"
            for t in range(150)
        )
    )
    (folder / "trend.csv").write_text(
        "time,pv,out,sp\n"
        + "".join(f"{t},{50 + math.sin(t / 5):.2f},{math.cos(t / 5):.2f},50\n" for t in range(400))
    )
    (folder / "list.csv").write_text("name,address,type\nflow,40001,float32\n")
    found = {}
    for command in (
        ("init", folder / "starter.toml"),
        ("token", folder / "new.token"),
        ("cert", folder / "pki"),
        ("identify", folder / "step.csv", "--input", "out", "--output", "pv", "--kind", "fopdt"),
        ("tune", "simc", "--model", _MODEL, "--period", "1s"),
        ("stability", "--model", _MODEL, "--kp", 1, "--ki", 0.05),
        ("assess", folder / "trend.csv"),
        ("tags", "import", folder / "list.csv"),
        ("simulate", "sopdt-step"),
    ):
        fields(f"{command[0]} --json", await printed(*command), found)
    fields("simulate --list --json", await printed("simulate", "--list"), found)
    fields("a failure --json", await printed("check", folder / "absent.toml", status=2), found)
    async with serving("sim", "sopdt", "--modbus", "127.0.0.1:0") as (_, announcement):
        return fields("sim --json", announcement, found)
