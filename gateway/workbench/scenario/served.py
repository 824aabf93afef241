"""Runs a trial behind real sockets: for someone else's controller, or for the gateway's links."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gateway.config.device_tables import Names, device_table_for
from gateway.config.problems import ConfigError
from gateway.config.tags import Tag as GatewayTag
from gateway.links.modbus.address import ByteOrder, ModbusPoint, Table
from gateway.links.numbers import DataType
from gateway.links.opcua.address import NodePoint
from gateway.scan.cycle import Scan
from gateway.scan.devices import link_to
from gateway.scan.program import Program
from gateway.scan.tag_io import TagWriter
from gateway.system.errors import RunError
from gateway.system.log import silenced
from gateway.system.notation import Endpoint, format_duration
from gateway.system.processes import running, wait_at_most
from gateway.workbench.scenario.loops import Place
from gateway.workbench.scenario.tables import FaultEvent
from gateway.workbench.scenario.trial import Trial
from gateway.workbench.simulator.serving import ANY_PORT, simulator
from sim_plants.dcs import LinkFault
from sim_plants.dcs.panel import LAST_STEP
from sim_plants.dcs.tags import NAMESPACE
from sim_plants.models.plant import MICROS

_POLL = 0.05
_LINGER = 1.0  # for the controller to see that sim.running has fallen
_STEP = "\0step"  # no tag of a configuration can have this name


async def serve(
    trial: Trial,
    opcua: Endpoint | None,
    modbus: Endpoint | None,
    longest_silence: float,
    stop: asyncio.Event,
    announce: Callable[[list[str]], None],
    progress: Callable[[float], None],
) -> str | None:
    """Time starts with the first request for a tag. Returns why the trial did not finish."""
    site = trial.site
    site.paused = True
    async with simulator(site, opcua, modbus) as served:
        announce([url for url in (served["opcua"], served["modbus"]) if url])
        seen, since = site.micros, time.monotonic()
        while site.running:
            await wait_at_most(stop, _POLL)
            if stop.is_set():
                return f"interrupted at {site.seconds:g} s"
            if site.micros != seen:
                seen, since = site.micros, time.monotonic()
                progress(site.seconds)
            elif time.monotonic() - since > longest_silence and (site.paused or site.lockstep):
                waited = f"for {format_duration(longest_silence)}"
                if site.paused:
                    return f"no controller read or wrote a tag {waited}"
                return f"at {site.seconds:g} s, sim.step was not changed {waited}"
        await wait_at_most(stop, _LINGER)
    return None


async def run_in_lockstep(trial: Trial, protocol: str, progress: Callable[[float], None]) -> None:
    """The scenario's own loops, through the gateway's link for `protocol`, on a loopback port."""
    site, loops = trial.site, trial.loops
    assert loops is not None
    _refuse_link_faults(trial)
    site.enter_lockstep(trial.period)
    opcua, modbus = (ANY_PORT if protocol == each else None for each in ("opcua", "modbus"))
    async with simulator(site, opcua, modbus) as served:
        table = {"url": served[protocol], "timeout": 60}
        table |= {"security": "none"} if opcua else _modbus_quirks(trial)
        device = device_table_for(table).model_validate(table, context=Names((), (), ()))
        links, order = {"sim": (link := link_to("sim", device))}, ByteOrder(site.quirks.byte_order)
        tags = {
            name: _moved(loops.config.tags[name], place, protocol, order)
            for name, place in loops.places.items()
        }
        plain = GatewayTag("sim", NodePoint(0, 0), None, 1.0, 0.0, None, "")
        tags[_STEP] = _moved(plain, Place(site.tags["sim.step"], protocol), protocol, order)
        stepper = TagWriter({_STEP: (0, LAST_STEP)}, tags, links)
        scans = [
            Scan(Program(replace(plan, tags=tags, devices={"sim": device}), links))
            for plan in loops.loaded.plans
        ]
        async with running(link.keep_connected()):
            await link.tried.wait()
            step = 0
            while site.running:
                await _cycle_those_due(scans, site.micros)
                step = step % LAST_STEP + 1
                await stepper.write(np.array([float(step)]), math.inf)
                if stepper.problems:
                    raise RunError(f"sim.step could not be written: {stepper.problems[_STEP]}")
                progress(site.seconds)


async def _cycle_those_due(scans: list[Scan], micros: int) -> None:
    with silenced("gateway.scan"):  # the trace says what the loops did
        for scan in scans:
            tick, rest = divmod(micros, round(scan.program.bank.period * MICROS))
            if not rest:
                await scan.cycle(tick)


def _refuse_link_faults(trial: Trial) -> None:
    """A link heals in real time, which means nothing in lockstep."""
    problems = [
        f"events[{number}].fault: --over takes no fault of the link; run without it"
        for number, event in enumerate(trial.scenario.events)
        if isinstance(event, FaultEvent) and isinstance(event.fault, LinkFault)
    ]
    if problems:
        raise ConfigError(trial.scenario.path, problems)


def _modbus_quirks(trial: Trial) -> dict[str, object]:
    quirks = trial.site.quirks
    return {"pause": quirks.pause, "max_registers": min(quirks.max_registers or 122, 122)}


def _moved(tag: GatewayTag, place: Place, protocol: str, order: ByteOrder) -> GatewayTag:
    """The gateway's tag at the address that its place has in this protocol."""
    if protocol == "modbus" and isinstance(tag.point, ModbusPoint):
        return replace(tag, device="sim")
    if place.is_int16:
        tag = replace(tag, gain=1.0, offset=0.0)
    if protocol == "opcua":
        return replace(tag, device="sim", point=NodePoint(NAMESPACE, place.tag.name), type=None)
    table = Table.HOLDING if place.tag.writable else Table.INPUT
    point = ModbusPoint(table, place.tag.register, DataType.FLOAT32, order)
    return replace(tag, device="sim", point=point, type=DataType.FLOAT32)
