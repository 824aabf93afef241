"""Runs a trial in virtual time: the real service, with the plant's tags behind its links."""

import asyncio
import math
from collections.abc import Callable

from gateway.config.device_tables import Device, ModbusDevice
from gateway.service.gateway import Gateway
from gateway.storage.journal import Outbox
from gateway.system.log import silenced
from gateway.workbench.scenario.site_device import SiteDevice
from gateway.workbench.scenario.trial import Trial
from gateway.workbench.virtual.event_loop import run_in
from gateway.workbench.virtual.service import in_memory
from sim_plants.models.plant import MICROS

_STEPS_PER_REPORT = 500


def run_virtually(trial: Trial, progress: Callable[[float], None] = lambda _: None) -> None:
    """`progress` is told the plant time now and then."""
    world = _Plant(trial, progress)
    with silenced("gateway"):  # the trace says what the loops did
        run_in(world, _control(trial, world))


async def _control(trial: Trial, world: "_Plant") -> None:
    loops = trial.loops
    assert loops is not None

    def device_for(name: str, table: Device) -> SiteDevice:
        tags = ((loops.config.tags[tag], place) for tag, place in loops.places.items())
        places = {tag.point: place for tag, place in tags if tag.device == name}
        protocol = "modbus" if isinstance(table, ModbusDevice) else "opcua"
        return SiteDevice(trial.site, protocol, places)

    gateway = Gateway(trial.scenario.path, loops.loaded, Outbox(), in_memory(device_for))
    async with gateway.running({}):
        await world.finished.wait()


class _Plant:
    """The site as a `World`. Its time moves in whole microseconds."""

    def __init__(self, trial: Trial, progress: Callable[[float], None]) -> None:
        self.seconds = 0.0
        self.finished = asyncio.Event()
        self._site, self._period, self._progress = trial.site, trial.period, progress
        self._steps = 0

    def wait(self, seconds: float | None) -> None:
        site = self._site
        # Never past a sample: an event there may give the service something to do.
        step = round(self._period * MICROS)
        next_sample = (site.micros // step + 1) * step / MICROS
        self.seconds = min(self.seconds + (math.inf if seconds is None else seconds), next_sample)
        if micros := round(self.seconds * MICROS) - site.micros:
            site.advance(micros / MICROS)
        self._steps += 1
        if not self._steps % _STEPS_PER_REPORT or not site.running:
            self._progress(site.seconds)
        if not site.running:
            self.finished.set()
