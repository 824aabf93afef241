"""The installed `loopwright` command, in real processes."""

import asyncio
import json
import os
import subprocess
import sysconfig
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path

import aiohttp
from typer.testing import CliRunner

from gateway.cli import app

COMMAND = str(Path(sysconfig.get_path("scripts")) / "loopwright")
STRICT = os.environ | {"PYTHONWARNINGS": "error"}


async def finished(*arguments, cwd=None):
    async with launched(*arguments, cwd=cwd) as process:
        out, err = await process.communicate()
    assert b"Traceback" not in err, err.decode()
    return subprocess.CompletedProcess(arguments, process.returncode, out.decode(), err.decode())


@asynccontextmanager
async def launched(*arguments, cwd=None):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    process = await asyncio.create_subprocess_exec(
        COMMAND, *map(str, arguments), cwd=cwd, env=STRICT, **pipes
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


@asynccontextmanager
async def serving(*arguments, cwd=None):
    """Gives the process, and the JSON with which it announced itself."""
    async with launched(*arguments, "--json", cwd=cwd) as process:
        announcement = json.loads(await process.stdout.readline())
        assert announcement["ok"], announcement
        yield process, announcement


async def get(url):
    async with aiohttp.ClientSession() as session, session.get(url) as response:
        return response.status, await response.text()


async def send(method, url, token=None, ssl=True, **body):
    """Gives the status and the JSON."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async with (
        aiohttp.ClientSession() as session,
        session.request(method, url, headers=headers, ssl=ssl, **body) as response,
    ):
        return response.status, await response.json()


async def called(*arguments, env=None):
    """A command in this process, which is quicker. Gives typer's result."""
    run = partial(CliRunner().invoke, app, list(map(str, arguments)), env=env)
    return await asyncio.to_thread(run, catch_exceptions=False)


def parameters_taken(command):
    """With `tune`, also those that one of its methods shows as its own."""
    found = list(command.params)
    if command.name == "tune":
        from gateway.workbench.tuning.catalogue import CATALOGUE

        for method in CATALOGUE:
            taken = command.get_params(command.make_context("tune", [method]))
            found += [x for x in taken if not (x.hidden or x in command.params or x.name == "help")]
    return found


async def loops_when(url, condition):
    """Poll the API until `condition` holds for the loops, by name."""
    while True:
        status, text = await get(f"{url}/api/v1/loops")
        if status == 200 and condition(
            loops := {row["name"]: row for row in json.loads(text)["loops"]}
        ):
            return loops
        await asyncio.sleep(0.05)


def descendants(pid):
    found = []
    for task in Path(f"/proc/{pid}/task").iterdir():
        with suppress(OSError):
            for child in map(int, (task / "children").read_text().split()):
                found += [child, *descendants(child)]
    return found


def state_of(pid):
    """A process's state letter; "Z" once it has ended."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except OSError:
        return "Z"


def all_ended(pids):
    return all(state_of(pid) == "Z" for pid in pids)
