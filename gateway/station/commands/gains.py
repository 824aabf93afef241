"""The check of new gains, before they go to the scan process."""

import asyncio
from typing import Any

from gateway.config.gains import retuned
from gateway.config.retuning import merged
from gateway.config.soundness import verdict_on
from gateway.ipc.messages import Refusal, RefusalError
from gateway.station.state import Latest


async def judged(
    latest: Latest, name: str, gains: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The loop's whole controller table with these gains, if they are fit to run, and warnings."""
    loop, design = latest.loops[name], latest.config.designs[name]
    spans, model = latest.config.spans_of(loop), design.model
    try:
        table = merged(loop, spans, latest.controller(name), gains, design.controller)
        loop, table = retuned(loop, spans, table)
    except ValueError as error:
        raise RefusalError(Refusal.INVALID, *str(error).split("\n")) from None
    if not model:
        return table, []
    verdict = await asyncio.to_thread(
        verdict_on, loop, model, latest.config.graph.linear_parts(name)
    )
    if verdict.stable is False:
        raise RefusalError(Refusal.INVALID, f"gains: {verdict.reason}")
    doubt = verdict.warning if verdict.stable else verdict.reason
    return table, [f"gains: {doubt}"] if doubt else []
