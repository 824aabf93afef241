"""The check of new gains, before they go to the scan process."""

import asyncio
from typing import Any

from controllers import Loop
from gateway.config import Config
from gateway.config.gains import retuned
from gateway.config.retuning import merged
from gateway.config.soundness import Finding, findings, systems, verdict_on
from gateway.ipc.messages import Refusal, RefusalError
from gateway.station.state import Latest
from gateway.storage.settings import Settings


async def judged(
    latest: Latest, name: str, gains: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The loop's whole controller table with these gains, if they are fit to run, and warnings."""
    config, loop = latest.config, latest.loops[name]
    spans, in_file = config.spans_of(loop), config.designs[name].controller
    try:
        table = merged(loop, spans, latest.controller(name), gains, in_file)
        loop, table = retuned(loop, spans, table)
    except ValueError as error:
        raise RefusalError(Refusal.INVALID, *str(error).split("\n")) from None
    found = await asyncio.to_thread(_findings, config, latest.settings, loop)
    if unstable := [f"gains: {each.text}" for each in found if each.is_unstable]:
        raise RefusalError(Refusal.INVALID, *unstable)
    return table, [f"gains: {each.text}" for each in found]


def _findings(config: Config, settings: Settings, loop: Loop) -> list[Finding]:
    """The loops that act on it count with the gains in force, which need not be the file's."""
    name, model = loop.name, config.designs[loop.name].model
    alone = {name: verdict_on(loop, model, config.graph.linear_parts(name))} if model else {}
    together = {}
    for system in (each for each in systems(config) if name in each.loops):
        in_force = {name: loop}
        for other in (config.loop_named[each] for each in system.loops if each != name):
            if saved := settings.get((other.name, "controller")):
                in_force[other.name] = retuned(other, config.spans_of(other), saved.value)[0]
        together[system] = system.verdict(in_force)
    return [*findings(alone, together)]
