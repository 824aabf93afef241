"""The warnings that `identify` leaves as comments in a `[processes]` table."""

import re
from contextlib import suppress
from pathlib import Path

from gateway.config.text import MAX_BYTES
from gateway.system.files import FileError, decode, read_bounded
from gateway.system.toml_writer import toml_tables_in

_WARNING = re.compile(r"(?m)^[ \t]*#[ \t]*Warning:[ \t]*(\S.*)$")


def read_doubts(path: Path) -> dict[str, list[str]]:
    """By process."""
    with suppress(FileError, ValueError):  # a pipe cannot be read twice
        text = re.sub(r"\r\n?", "\n", decode(read_bounded(path, MAX_BYTES), "replace"))
        if _WARNING.search(text):
            return {k: _warnings_in(v) for k, v in toml_tables_in(text, "processes").items()}
    return {}


def _warnings_in(table: str) -> list[str]:
    found = _WARNING.findall(table)
    return ["".join(filter(str.isprintable, each)).rstrip(". ") for each in found]
