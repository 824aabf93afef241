"""Puts on record what a reload has changed."""

import json
import logging
from typing import Any

from gateway.config import Config
from gateway.system.pacing import Pace

log = logging.getLogger(__name__)


async def log_differences(old: Config, new: Config, who: str) -> list[str]:
    """Returns the tables that differ, such as "loops.TIC-101"."""
    tables, pace = [], Pace()
    for key in new.source | old.source:
        await pace.yield_if_due()
        before, after = (each.source.get(key, "null") for each in (old, new))
        if before != after:
            tables.append(".".join(key))
            _log_table(who, *key, json.loads(before), json.loads(after))
    return tables


def _log_table(who: str, section: str, name: str, old: Any, new: Any) -> None:
    about = {"who": who, "subject": name}
    if old is None or new is None:
        verb = "added" if old is None else "removed"
        details = about | {"field": section, "old": old, "new": new}
        log.info("%s %s %s.%s", who, verb, section, name, extra=details)
        return
    for key in old | new:
        if (before := old.get(key)) != (after := new.get(key)):
            log.info(
                "%s changed %s.%s.%s in the file from %s to %s",
                *(who, section, name, key, json.dumps(before), json.dumps(after)),
                extra=about | {"field": key, "old": before, "new": after},
            )
