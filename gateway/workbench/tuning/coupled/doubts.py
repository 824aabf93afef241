"""The warnings that `identify` leaves as comments in a `[processes]` table."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from gateway.config.text import MAX_BYTES
from gateway.system.files import FileError, decode, read_bounded

_WARNING = re.compile(r"(?m)^[ \t]*#[ \t]*Warning:[ \t]*(\S.*)$")


def read_doubts(path: Path) -> dict[str, list[str]]:
    """By process."""
    with suppress(FileError, TOMLKitError):  # a pipe cannot be read twice
        text = re.sub(r"\r\n?", "\n", decode(read_bounded(path, MAX_BYTES), "replace"))
        if _WARNING.search(text):
            tables: Any = tomlkit.parse(text)["processes"]
            return {name: _warnings_in(tables[name]) for name in tables}
    return {}


def _warnings_in(table: Any) -> list[str]:
    found = _WARNING.findall(tomlkit.dumps(table))
    return ["".join(filter(str.isprintable, each)).rstrip(". ") for each in found]
