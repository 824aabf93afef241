"""Finds the edits of the configuration file that no reload has read yet.

An operator's change overrides what the file says at that moment, loaded or not.
"""

import asyncio
import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gateway.config.text import MAX_BYTES, read_toml
from gateway.system.files import read_bounded

_LONGEST_LOOK = 3.0


class FileVersion(NamedTuple):
    path: Path
    digest: bytes
    """Empty if it cannot be read."""

    @classmethod
    def of(cls, path: Path) -> "FileVersion":
        try:
            return cls(path.absolute(), hashlib.sha256(read_bounded(path, MAX_BYTES)).digest())
        except ValueError:
            return cls(path.absolute(), b"")


class Edits:
    def __init__(self) -> None:
        self._parsed: tuple[FileVersion | None, object] = None, None

    async def table_of(self, loop: str, loaded: FileVersion) -> dict[str, Any] | None:
        """The loop's table as it is on the disk: empty if nothing is edited, None if unknown."""
        with suppress(TimeoutError, ValueError):
            async with asyncio.timeout(_LONGEST_LOOK):
                return await asyncio.to_thread(self._read, loop, loaded)
        return None

    def _read(self, loop: str, loaded: FileVersion) -> dict[str, Any] | None:
        version, loops = self._parsed
        if (present := FileVersion.of(loaded.path)) == loaded and present.digest:
            return {}
        if not present.digest:
            return None
        if present != version:
            self._parsed = present, (loops := read_toml(loaded.path).get("loops"))
        table = loops.get(loop) if isinstance(loops, dict) else None
        return table if isinstance(table, dict) and table else None
