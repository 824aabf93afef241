"""Puts settings and journal on the disk, and keeps trying while it cannot."""

import asyncio
from typing import Any

from gateway.ipc.messages import Refusal, RefusalError
from gateway.ipc.snapshot import Snapshot
from gateway.storage.database import Database, StateError
from gateway.storage.journal import Entry
from gateway.storage.settings import Settings
from gateway.system.errors import InputError

_RETRY_DELAY = 1.0


class Recorder:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.stored = 0
        """The number of the last entry on the disk. The settings there are at least as new."""
        self.problem: str | None = None
        self._entries: list[Entry] = []
        self._settings: Settings = {}
        self._unread: str | None = None
        self._unsaved = asyncio.Event()
        self._tried = asyncio.Condition()

    @property
    def wants_entries(self) -> bool:
        return not self._entries

    def take(self, snapshot: Snapshot) -> None:
        self._unread = snapshot.unread
        self.problem = self._unread or self.problem
        if snapshot.to_save is not None:
            self._settings = snapshot.to_save
        if snapshot.entries:
            self._entries = snapshot.entries
        if snapshot.entries or snapshot.to_save is not None:
            self._unsaved.set()

    async def has_stored(self, number: int) -> bool:
        """Wait until this entry is on the disk, or the disk fails."""
        async with self._tried:
            await self._tried.wait_for(lambda: self.stored >= number or self.problem)
        return self.stored >= number

    async def journal(
        self, subject: str | None, before: int | None, most: int
    ) -> list[dict[str, Any]]:
        """The stored entries, newest first. Raises RefusalError."""
        try:
            return await asyncio.to_thread(self.database.journal, subject, before, most)
        except StateError as error:
            raise RefusalError(
                Refusal.UNAVAILABLE, f"the journal cannot be read: {error}"
            ) from None

    async def run(self) -> None:
        while await self._unsaved.wait():
            self._unsaved.clear()
            entries = self._entries
            try:
                if self._unread:
                    raise StateError(self._unread, damaged=False)
                await asyncio.to_thread(self._save, entries, self._settings)
            except (StateError, InputError) as error:
                self.problem = str(error)
            else:
                self.problem = None
                if entries:
                    self.stored, self._entries = entries[-1].number, []
            async with self._tried:
                self._tried.notify_all()
            if self.problem:
                await asyncio.sleep(_RETRY_DELAY)
                self._unsaved.set()

    def _save(self, entries: list[Entry], settings: Settings) -> None:
        try:
            self.database.save(entries, settings)
        except StateError as error:
            if not error.damaged:
                raise
            kept = self.database.start_anew(settings)
            raise StateError(f"{error}; the damaged file is kept as {kept}", damaged=True) from None
