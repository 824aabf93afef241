"""The scan process's dealings with the state file: reading it at the start, and the last save."""

import asyncio
import logging
from contextlib import suppress
from typing import TYPE_CHECKING

from gateway.config import Config
from gateway.service.restoring import DAMAGED, UNREAD, withheld
from gateway.storage.database import Database, StateError
from gateway.storage.journal import Outbox
from gateway.storage.settings import Settings
from gateway.system.errors import InputError

if TYPE_CHECKING:
    from gateway.service.gateway import Gateway

log = logging.getLogger(__name__)

_RETRY_DELAY, _RETRY_TIMEOUT = 1.0, 0.1


def read_at_start(database: Database, config: Config) -> tuple[Settings, str | None]:
    """The settings to start with, and why the file is still to be read, if it is."""
    try:
        return database.settings(), None
    except StateError as error:
        start = "wait for an operator" if config.waits_without_state else "start as the file says"
        log.error("the loops %s, since no saved state can be read: %s", start, error)
        if error.damaged:
            with suppress(StateError):
                return _replace_damaged(database, config), None
        return withheld(config, UNREAD), str(error)


async def read_when_possible(database: Database, gateway: "Gateway") -> None:
    while gateway.unread:
        await asyncio.sleep(_RETRY_DELAY)
        try:
            saved = await asyncio.to_thread(_read_or_replace, database, gateway.config)
        except (StateError, InputError) as error:
            gateway.unread = str(error)
        else:
            log.info("the saved state has been read at last")
            await gateway.take_saved(saved)


def save_at_end(database: Database, gateway: "Gateway", outbox: Outbox) -> None:
    try:
        if gateway.unread:
            raise StateError(gateway.unread, damaged=False)
        database.save(outbox.after(0), gateway.operations.to_save())
    except StateError as error:
        log.error("the last of the state and the journal is not saved: %s", error)


def _read_or_replace(database: Database, config: Config) -> Settings:
    try:
        return database.settings(_RETRY_TIMEOUT)
    except StateError as error:
        if not error.damaged:
            raise
        return _replace_damaged(database, config)


def _replace_damaged(database: Database, config: Config) -> Settings:
    """The new file says that the loops wait, or the next start would take it for a first one."""
    settings = withheld(config, DAMAGED)
    log.warning("the damaged file is kept as %s", database.start_anew(settings))
    return settings
