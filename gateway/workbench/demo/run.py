"""The demo: two simulators and a gateway, each the ordinary command in a process of its own."""

import asyncio
import json
import math
import tempfile
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gateway.config import Config, load_config
from gateway.scan.devices import link_to
from gateway.scan.tag_io import TagWriter
from gateway.system.errors import InputError, RunError
from gateway.system.notation import Endpoint, parse_endpoint
from gateway.system.processes import child, listen_on, running
from gateway.workbench.demo.config import SCRIPT, VISITOR, write_demo_config
from gateway.workbench.demo.script import SUPERHEATER, TURBINE, Move, Operator
from gateway.workbench.remote.client import Client
from gateway.workbench.starter.template import starter_config

_REFRESH = 0.25
_STOP_TIME = 10.0
_ANY_PORT = "127.0.0.1:0"


class View(Protocol):
    def say(self, text: str) -> None: ...

    def show(self, seconds: float, status: dict[str, Any]) -> None: ...


async def run_demo(
    view: View, listen: Endpoint, speed: float, duration: float | None, stop: asyncio.Event
) -> None:
    """`duration` counts from when the loops first run."""
    listen_on(listen, "--listen").close()
    view.say("Starting two simulated plants and a gateway...")
    with tempfile.TemporaryDirectory(prefix="loopwright-demo-") as folder:
        async with running(_demo(view, Path(folder) / "demo.toml", listen, speed, duration, stop)):
            await stop.wait()


async def _demo(
    view: View,
    path: Path,
    listen: Endpoint,
    speed: float,
    duration: float | None,
    stop: asyncio.Event,
) -> None:
    async with (
        _command(view, "sim", "turbine", "--opcua", _ANY_PORT) as turbine,
        _command(view, "sim", "superheater", "--modbus", _ANY_PORT, f"--speed={speed}") as boiler,
    ):
        opcua, modbus = (await turbine.started())["opcua"], (await boiler.started())["modbus"]
        starter = starter_config(opcua, modbus, listen, speed)
        tokens = await asyncio.to_thread(write_demo_config, path, starter)
        async with (
            _tag_writers(load_config(path)) as setters,
            _command(view, "run", str(path)) as gateway,
        ):
            url = (await gateway.started())["url"]
            client = Client(parse_endpoint(url.removeprefix("http://")), token=tokens[SCRIPT])
            view.say(f"turbine      decoupled FOPIDs, {opcua}, real time")
            view.say(f"superheater  localization cascade, {modbus}, {speed:g} times real time")
            view.say(f"metrics      {url}/metrics")
            view.say(f"console      {url}/#loop=FIC-101&token={tokens[VISITOR]}")
            view.say("Open the console's link and change a setpoint. Ctrl-C stops the demo.")
            await _operate(view, setters, client, speed, duration)
            stop.set()
            await asyncio.Future()  # leave by cancellation, as on Ctrl-C


async def _operate(
    view: View,
    setters: Mapping[str, TagWriter],
    client: Client,
    speed: float,
    duration: float | None,
) -> None:
    operators = [Operator(TURBINE, 1.0), Operator(SUPERHEATER, speed)]
    status = await _status_of(client)
    started = time.monotonic()
    while True:
        now = time.monotonic() - started
        view.show(now, status)
        if duration is not None and now >= duration:
            return
        if operators and await _visitor_has_acted(client):
            operators.clear()
            view.say(f"{now:5.0f} s  You have the controls: the demo makes no more moves.")
        for operator in operators:
            for remark in operator.remarks(now, status["loops"]):
                view.say(f"{now:5.0f} s  {remark}")
            for move in operator.due(now):
                view.say(f"{now:5.0f} s  {await _make(move, client, setters)}")
        await asyncio.sleep(_REFRESH)
        status = await _status_of(client)


async def _visitor_has_acted(client: Client) -> bool:
    with suppress(RunError):
        return any(entry["who"] == VISITOR for entry in await asyncio.to_thread(client.journal))
    return False


async def _status_of(client: Client) -> dict[str, Any]:
    """Wait for one in which every scan has run. A gateway that ends is noticed elsewhere."""
    while True:
        with suppress(RunError):
            status = await asyncio.to_thread(client.loops)
            if all(scan["cycles"] for scan in status["scans"]):
                return status
        await asyncio.sleep(_REFRESH)


async def _make(move: Move, client: Client, setters: Mapping[str, TagWriter]) -> str:
    problem = None
    if move.loop:
        try:
            await asyncio.to_thread(client.change, move.loop, {"setpoint": move.value})
        except (InputError, RunError) as error:
            problem = str(error)
    else:
        await setters[move.tag].write(np.array([move.value], dtype=float), deadline=math.inf)
        problem = setters[move.tag].problems.get(move.tag)
    return f"could not change {move.loop or move.tag}: {problem}" if problem else move.story


@asynccontextmanager
async def _tag_writers(config: Config) -> AsyncIterator[dict[str, TagWriter]]:
    """The operator's own connection: the load changes in the DCS, as in a plant."""
    tags = {move.tag: config.tags[move.tag] for move in TURBINE + SUPERHEATER if not move.loop}
    links = {tag.device: link_to(tag.device, config.devices[tag.device]) for tag in tags.values()}
    writers = {name: TagWriter({name: (-math.inf, math.inf)}, config.tags, links) for name in tags}
    async with running(*(link.keep_connected() for link in links.values())):
        for link in links.values():
            await link.tried.wait()
        yield writers


class _Command:
    def __init__(self, process: asyncio.subprocess.Process, name: str) -> None:
        self._process, self._name = process, name

    async def started(self) -> dict[str, Any]:
        assert self._process.stdout is not None
        announcement: dict[str, Any] = json.loads(await self._process.stdout.readline() or "{}")
        if not announcement or "errors" in announcement:
            raise RunError("\n".join(announcement.get("errors", [f"{self._name} did not start"])))
        return announcement

    async def relay_trouble(self, view: View) -> None:
        assert self._process.stderr is not None
        async for line in self._process.stderr:
            if b" INFO " not in line:
                view.say(line.decode(errors="replace").rstrip())
        raise RunError(f"the demo's `loopwright {self._name}` ended")


@asynccontextmanager
async def _command(view: View, *arguments: str) -> AsyncIterator[_Command]:
    options = "--json", "--stop-with-stdin"
    async with child(
        "gateway.cli", *arguments, *options, stop_timeout=_STOP_TIME, stderr=asyncio.subprocess.PIPE
    ) as process:
        command = _Command(process, arguments[0])
        async with running(command.relay_trouble(view)):
            yield command
