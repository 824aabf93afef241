"""A simulator on a thread of its own, for tests that are written with or without asyncio."""

import asyncio
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from gateway.config.problems import closest
from gateway.system.notation import parse_duration
from gateway.workbench.scenario.site import build_site
from gateway.workbench.simulator.serving import ANY_PORT, simulator
from sim_plants.dcs import LinkFault, Shedding, Site, Tag, TagFault
from sim_plants.dcs.panel import PROTOCOLS
from sim_plants.dcs.unit import FAULT

Answer = TypeVar("Answer")


class RunningPlant:
    """With one plant, a tag's name may go without the plant's. Times are seconds or "100ms"."""

    def __init__(self, site: Site, served: dict[str, Any]) -> None:
        self._site, self._loop, self._stop = site, asyncio.get_running_loop(), asyncio.Event()
        self.host = ANY_PORT.host
        self.modbus_url: str | None = served["modbus"]
        self.opcua_url: str | None = served["opcua"]
        self.modbus_port, self.opcua_port = (
            int(url.rpartition(":")[2]) if url else None
            for url in (self.modbus_url, self.opcua_url)
        )
        self.tags = {tag["name"]: tag for tag in served["tags"] + served["controls"]}
        """As `loopwright sim --json` gives them, by full name."""

    def read(self, name: str) -> float:
        """What a client would be shown."""
        return self._do(lambda: self._tag(name).value)

    def write(self, name: str, value: float) -> None:
        """Raises ValueError where a client's write would be refused."""
        self._do(lambda: self._site.write([(self._tag(name), float(value))]))

    def advance(self, time: float | str) -> None:
        """Let this much plant time pass at once."""
        self._do(lambda: self._site.advance(parse_duration(time)))

    def fault(self, kind: str, tag: str | None = None, lasting: float | str | None = None) -> None:
        """Break a tag, or without one both links, until `lasting` is over or `kind` is "none"."""
        kinds = {each.name.lower(): each for each in (LinkFault if tag is None else TagFault)}
        if kind.lower() not in kinds:
            raise ValueError(
                f"{kind!r} is no fault of a {'tag' if tag else 'link'}; {closest(kind, kinds)}"
            )
        names = [tag + FAULT] if tag else [f"sim.{protocol}_fault" for protocol in PROTOCOLS]
        seconds = math.inf if lasting is None else parse_duration(lasting)

        def switch() -> None:
            for name in names:
                self._site.set(self._tag(name), float(kinds[kind.lower()]), seconds)

        self._do(switch)

    def _tag(self, name: str) -> Tag:
        tags, units = self._site.tags, self._site.units
        full = name if name in tags or len(units) > 1 else f"{units[0].name}.{name}"
        if full not in tags:
            raise ValueError(f"no tag is called {name}; {closest(full, tags)}")
        return tags[full]

    def _do(self, work: Callable[[], Answer]) -> Answer:
        async def on_its_thread() -> Answer:
            self._site.before_access()
            return work()

        return asyncio.run_coroutine_threadsafe(on_its_thread(), self._loop).result()


@contextmanager
def running_plant(
    *plants: str | os.PathLike[str],
    opcua: bool = True,
    modbus: bool = True,
    speed: float = 1.0,
    lockstep: float | str | None = None,
    handshake: bool = False,
    watchdog: float | str = Shedding.watchdog,
    lenient: bool = False,
    seed: int | None = None,
) -> Iterator[RunningPlant]:
    """Takes what `loopwright sim` takes. OPC UA needs seconds to start, unless `opcua=False`."""
    if not plants or not speed > 0:
        raise ValueError('name a plant, such as "heater", and keep the speed above 0')
    site = build_site(
        [os.fspath(plant) for plant in plants],
        speed=speed,
        lockstep=None if lockstep is None else parse_duration(lockstep),
        watchdog=parse_duration(watchdog) if handshake else None,
        lenient=lenient,
        seed=seed,
    )
    started: Future[RunningPlant] = Future()

    async def serve() -> None:
        endpoints = ANY_PORT if opcua else None, ANY_PORT if modbus else None
        async with simulator(site, *endpoints) as served:
            started.set_result(plant := RunningPlant(site, served))
            await plant._stop.wait()

    with ThreadPoolExecutor(1, "loopwright-sim") as thread:
        serving: Future[Any] = thread.submit(asyncio.run, serve())
        wait([started, serving], return_when=FIRST_COMPLETED)
        if serving.done():
            serving.result()
        plant = started.result()
        try:
            yield plant
        finally:
            if not serving.done():
                plant._loop.call_soon_threadsafe(plant._stop.set)
            serving.result()
