"""Entries of the journal: each change, fault and recovery. They start out as log records."""

import logging
import time
import uuid
from collections import deque
from itertools import islice
from typing import NamedTuple

from gateway.system.log import DETAILS

_MOST_UNSTORED = 50_000


class Entry(NamedTuple):
    run: str
    """With `number`, it tells an entry that is sent twice."""
    number: int
    time: float
    kind: str
    """change, fault or notice."""
    message: str
    who: str = "gateway"
    subject: str | None = None
    """The loop or device."""
    field: str | None = None
    old: object = None
    new: object = None


class Outbox(logging.Handler):
    """Keeps entries until the station has stored them, however often it is restarted."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.last = 0
        """The number of the latest entry."""
        self._run = uuid.uuid4().hex[:12]
        self._entries: deque[Entry] = deque(maxlen=_MOST_UNSTORED)

    def emit(self, record: logging.LogRecord) -> None:
        details = {key: vars(record)[key] for key in DETAILS if key in vars(record)}
        kind = "change" if "who" in details else "notice"
        kind = "fault" if record.levelno >= logging.WARNING else kind
        self.last += 1
        entry = Entry(self._run, self.last, record.created, kind, record.getMessage(), **details)
        self._entries.append(entry)

    def after(self, stored: int, most: int | None = None) -> list[Entry]:
        """Forget the entries up to number `stored`, and return the next ones."""
        while self._entries and self._entries[0].number <= stored:
            self._entries.popleft()
        entries = list(islice(self._entries, most))
        if len(self._entries) == _MOST_UNSTORED and entries:
            gap = "earlier entries may be missing: they came faster than they could be stored"
            entries.insert(0, Entry(self._run, entries[0].number - 1, time.time(), "fault", gap))
        return entries
