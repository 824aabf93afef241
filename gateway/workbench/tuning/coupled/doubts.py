"""The warnings that `identify` leaves as comments in a `[processes]` table."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

from gateway.config.text import MAX_BYTES
from gateway.system.files import FileError, decode, read_bounded

_HEADER = re.compile(r"\s*\[\s*[A-Za-z_]")  # a row of a model starts with a quote or a number
_WARNING = re.compile(r"\s*#\s*Warning:\s*(\S.*)")


def read_doubts(path: Path) -> dict[str, list[str]]:
    """By process: those between its header and the next."""
    doubts, names = dict[str, list[str]](), list[str]()
    with suppress(FileError):  # a pipe cannot be read twice
        for line in decode(read_bounded(path, MAX_BYTES), "replace").splitlines():
            if _HEADER.match(line):
                with suppress(ValueError):
                    names = [*tomllib.loads(line).get("processes", ())]
            elif names and (found := _WARNING.match(line)):
                text = "".join(filter(str.isprintable, found[1])).rstrip(". ")
                doubts.setdefault(names[0], []).append(text)
    return doubts
