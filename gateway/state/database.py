"""The SQLite file. Every method blocks, and raises StateError with the cause."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from gateway.errors import InputError
from gateway.journal import Entry
from gateway.state.settings import Setting, Settings

FILE_NAME = "state.sqlite3"
FORMAT = 1
MOST_KEPT = 500_000
"""Entries of the journal. Changes are kept for ever."""

_SCHEMA = f"""
BEGIN;
CREATE TABLE settings (
    loop TEXT NOT NULL, field TEXT NOT NULL, value TEXT NOT NULL, basis TEXT NOT NULL,
    PRIMARY KEY (loop, field)
);
CREATE TABLE journal (
    id INTEGER PRIMARY KEY, run TEXT NOT NULL, number INTEGER NOT NULL, time REAL NOT NULL,
    kind TEXT NOT NULL, message TEXT NOT NULL, who TEXT NOT NULL,
    subject TEXT, field TEXT, old TEXT, new TEXT,
    UNIQUE (run, number)
);
CREATE INDEX journal_by_subject ON journal (subject, id);
CREATE INDEX journal_to_prune ON journal (id) WHERE kind != 'change';
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_SHOWN = ("id", "time", "kind", "message", "who", "subject", "field", "old", "new")


class StateError(Exception):
    def __init__(self, message: str, *, damaged: bool) -> None:
        super().__init__(message)
        self.damaged = damaged


class Database:
    """It connects for each call, so a file that was replaced or deleted is never written blind."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME

    def settings(self) -> Settings:
        with self._connected() as connection:
            return _settings_in(connection)

    def save(self, entries: Sequence[Entry], settings: Settings) -> None:
        """Both or neither. When this returns, they are on the disk."""
        with self._connected() as connection, connection:
            connection.executemany(
                f"INSERT OR IGNORE INTO journal ({', '.join(Entry._fields)}) "
                f"VALUES ({', '.join('?' * len(Entry._fields))})",
                [(*entry[:-2], json.dumps(entry.old), json.dumps(entry.new)) for entry in entries],
            )
            connection.execute(
                "DELETE FROM journal WHERE kind != 'change' "
                "AND id <= (SELECT max(id) FROM journal) - ?",
                [MOST_KEPT],
            )
            stored = _settings_in(connection)
            connection.executemany(
                "DELETE FROM settings WHERE loop = ? AND field = ?", stored.keys() - settings.keys()
            )
            connection.executemany(
                "REPLACE INTO settings VALUES (?, ?, ?, ?)",
                [
                    (*key, json.dumps(setting.value), setting.basis)
                    for key, setting in settings.items()
                    if setting != stored.get(key)
                ],
            )

    def journal(self, subject: str | None, before: int | None, most: int) -> list[dict[str, Any]]:
        """The newest first."""
        conditions = "id < :before" + " AND subject = :subject" * (subject is not None)
        with self._connected() as connection:
            rows = connection.execute(
                f"SELECT {', '.join(_SHOWN)} FROM journal WHERE {conditions} "
                "ORDER BY id DESC LIMIT :most",
                {"subject": subject, "before": before or 2**63 - 1, "most": most},
            )
            return [_shown(dict(zip(_SHOWN, row, strict=True))) for row in rows]

    def set_aside(self) -> Path:
        """Keep a damaged file for whoever can mend it, and make way for a new one."""
        kept = self.path.with_name(f"damaged-{time.time_ns()}.sqlite3")
        try:
            with suppress(FileNotFoundError):
                Path(f"{self.path}-journal").rename(f"{kept}-journal")
            return self.path.rename(kept)
        except OSError as error:
            message = f"{self.path} is damaged and cannot be set aside: {error.strerror}"
            raise StateError(message, damaged=False) from None

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path)) as connection:
                connection.execute("PRAGMA synchronous = EXTRA")
                (version,) = connection.execute("PRAGMA user_version").fetchone()
                if version > FORMAT:
                    raise InputError(
                        f"{self.path} has format {version}, from a newer Loopwright; this one "
                        f"reads format {FORMAT}. Upgrade, or change state_dir"
                    )
                if version == 0:
                    connection.executescript(_SCHEMA)
                yield connection
        except OSError as error:
            raise StateError(f"{self.path}: {error.strerror}", damaged=False) from None
        except (sqlite3.Error, ValueError, TypeError) as error:
            damaged = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _DAMAGE
            raise StateError(f"{self.path}: {error}", damaged=damaged) from None


def _settings_in(connection: sqlite3.Connection) -> Settings:
    rows = connection.execute("SELECT loop, field, value, basis FROM settings")
    return {(loop, field): Setting(json.loads(value), basis) for loop, field, value, basis in rows}


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    when = datetime.fromtimestamp(row["time"], UTC).isoformat(timespec="milliseconds")
    return row | {"time": when, "old": json.loads(row["old"]), "new": json.loads(row["new"])}
