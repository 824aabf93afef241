"""The check of new gains, before they go to the scan process."""

import asyncio
from typing import Any

from gateway.config.gains import retuned
from gateway.config.soundness import verdict_on
from gateway.ipc.messages import Refusal, RefusalError
from gateway.station.state import Latest


async def judged(latest: Latest, name: str, gains: dict[str, Any]) -> dict[str, Any]:
    """The loop's whole controller table with these gains, if they are fit to run."""
    loop, table, model = (
        latest.loops[name],
        latest.controller(name),
        latest.config.designs[name].model,
    )
    if gains.get("kind", table["kind"]) != table["kind"]:
        raise RefusalError(Refusal.INVALID, "gains.kind: changes only in the file, with a reload")
    for key in ("kp", "ki", "kd"):
        if key in gains and loop.schedule and getattr(loop.schedule, key):
            raise RefusalError(
                Refusal.INVALID, f"gains.{key}: is scheduled; change the schedule in the file"
            )
    try:
        loop, table = retuned(loop, table | gains)
    except ValueError as error:
        raise RefusalError(Refusal.INVALID, *str(error).split("\n")) from None
    if model and (verdict := await asyncio.to_thread(verdict_on, loop, model)).stable is False:
        raise RefusalError(Refusal.INVALID, f"gains: {verdict.reason}")
    return table
