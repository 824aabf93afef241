"""The SQLite file. Every method blocks, and raises StateError with the cause."""

import json
import os
import sqlite3
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from gateway.storage.journal import Entry
from gateway.storage.settings import Setting, Settings
from gateway.system.errors import InputError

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
_BUSY_TIME = 5.0
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
_SHOWN = ("id", "time", "kind", "message", "who", "subject", "field", "old", "new")


class StateError(Exception):
    def __init__(self, message: str, *, damaged: bool) -> None:
        super().__init__(_encodable(message))
        self.damaged = damaged


class Database:
    """It connects for each call, so a file that was replaced or deleted is never written blind."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME

    def settings(self, timeout: float = _BUSY_TIME) -> Settings:
        """There are none only if there is surely no file. `timeout` is for a file in use."""
        if not self._exists():
            return {}
        with self._connected(timeout) as connection:
            (finding,) = connection.execute("PRAGMA integrity_check(settings)").fetchone()
            if finding != "ok":
                raise self._damaged(finding)
            return self._settings_in(connection)

    def save(self, entries: Sequence[Entry], settings: Settings) -> None:
        """Both or neither. When this returns, they are on the disk."""
        if not self._exists():
            with self._new_file(settings):
                pass
        with self._connected() as connection, connection:
            connection.executemany(
                f"INSERT OR IGNORE INTO journal ({', '.join(Entry._fields)}) "
                f"VALUES ({', '.join('?' * len(Entry._fields))})",
                map(_row_of, entries),
            )
            connection.execute(
                "DELETE FROM journal WHERE kind != 'change' "
                "AND id <= (SELECT max(id) FROM journal) - ?",
                [MOST_KEPT],
            )
            self._store(connection, settings)

    def journal(self, subject: str | None, before: int | None, most: int) -> list[dict[str, Any]]:
        """The newest first."""
        conditions = "id < :before" + " AND subject = :subject" * (subject is not None)
        if not self._exists():
            return []
        with self._connected() as connection:
            rows = connection.execute(
                f"SELECT {', '.join(_SHOWN)} FROM journal WHERE {conditions} "
                "ORDER BY id DESC LIMIT :most",
                {"subject": subject, "before": before or 2**63 - 1, "most": most},
            )
            try:
                return [_shown(dict(zip(_SHOWN, row, strict=True))) for row in rows]
            except (ValueError, TypeError, OverflowError) as error:
                raise self._damaged(error) from None

    def start_anew(self, settings: Settings) -> Path:
        """Put a file with these settings in a damaged one's place. Returns where that is kept."""
        kept = self.path.with_name(f"damaged-{time.time_ns()}.sqlite3")
        with self._new_file(settings):
            try:
                kept.hardlink_to(self.path)  # a crash must not find the place empty
            except OSError:
                self.path.rename(kept)
            with suppress(FileNotFoundError):
                Path(f"{self.path}-journal").rename(f"{kept}-journal")
        return kept

    def _exists(self) -> bool:
        with self._explained(), suppress(FileNotFoundError):
            self.path.lstat()
            return True
        return False

    @contextmanager
    def _new_file(self, settings: Settings) -> Iterator[None]:
        """It takes its place whole, after the context. So an empty file is never one of ours."""
        draft = self.path.with_name(f"{FILE_NAME}.new")
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as connection:
                connection.executescript(_SCHEMA)
                with connection:
                    self._store(connection, settings)
            yield
            draft.replace(self.path)
            _sync_folder(self.path.parent)

    @contextmanager
    def _connected(self, timeout: float = _BUSY_TIME) -> Iterator[sqlite3.Connection]:
        with self._explained():
            address = f"{self.path.absolute().as_uri()}?mode=rw"
            with closing(sqlite3.connect(address, timeout, uri=True)) as connection:
                connection.execute("PRAGMA synchronous = EXTRA")
                (version,) = connection.execute("PRAGMA user_version").fetchone()
                if version > FORMAT:
                    raise InputError(
                        f"{self.path} has format {version}, from a newer Loopwright; this one "
                        f"reads format {FORMAT}. Upgrade, or change state_dir"
                    )
                if version < 1:
                    raise self._damaged("it is empty, or not a state file")
                yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Only what SQLite finds wrong with the file itself counts as damage."""
        try:
            yield
        except OSError as error:
            raise StateError(f"{self.path}: {error.strerror}", damaged=False) from None
        except sqlite3.Error as error:
            # The module's own errors have no code. One is for stored text that is not UTF-8.
            undecodable = sqlite3.SQLITE_CORRUPT * isinstance(error, sqlite3.OperationalError)
            damaged = getattr(error, "sqlite_errorcode", undecodable) & 0xFF in _DAMAGE
            why = self._why_unopenable() or error
            raise StateError(f"{self.path}: {why}", damaged=damaged) from None

    def _why_unopenable(self) -> str | None:
        """SQLite does not say."""
        with suppress(OSError):
            if self.path.is_dir():
                return "it is a folder; move it away"
            if self.path.is_symlink() and not self.path.exists():
                return "it is a link to nothing; is its disk mounted?"
            if self.path.exists() and not os.access(self.path, os.R_OK):
                return "this user may not read it"
        return None

    def _damaged(self, finding: object) -> StateError:
        return StateError(f"{self.path}: {finding}", damaged=True)

    def _settings_in(self, connection: sqlite3.Connection) -> Settings:
        rows = connection.execute("SELECT loop, field, value, basis FROM settings")
        try:
            return {
                (loop, key): Setting(json.loads(text), basis) for loop, key, text, basis in rows
            }
        except (ValueError, TypeError, RecursionError) as error:
            raise self._damaged(error) from None

    def _store(self, connection: sqlite3.Connection, settings: Settings) -> None:
        stored = self._settings_in(connection)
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


def _sync_folder(folder: Path) -> None:
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _row_of(entry: Entry) -> list[object]:
    """A path that is not UTF-8 gets into messages, and SQLite takes no such text."""
    plain = (_encodable(each) if isinstance(each, str) else each for each in entry[:-2])
    return [*plain, json.dumps(entry.old, default=str), json.dumps(entry.new, default=str)]


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    when = datetime.fromtimestamp(row["time"], UTC).isoformat(timespec="milliseconds")
    return row | {"time": when, "old": json.loads(row["old"]), "new": json.loads(row["new"])}
