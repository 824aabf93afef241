"""From a file, as any editor saved it, to TOML tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

import rtoml

from gateway.system.files import FileError, decode, read_bounded

MAX_BYTES = 16 * 2**20
_MAX_KEY_PARTS = 32  # tomllib takes quadratic time over a dotted key

_UNDECODED = re.compile("[\udc80-\udcff]")
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}){{{_MAX_KEY_PARTS}}}")
_MANY_DOTS = re.compile(rf"\.(?:[^.\n]*+\.){{{_MAX_KEY_PARTS - 1}}}")  # far quicker to rule out
_LOOKALIKES = {
    "\u00a0": "a no-break space; use an ordinary one",
    "\u201c": 'a curly quotation mark; use "',
    "\u201d": 'a curly quotation mark; use "',
    "\u2212": "a typographic minus; use -",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Raises ValueError with a message for the user."""
    return tables_in(read_text(path))


def read_text(path: Path) -> str:
    """Bytes that are no Unicode become surrogates. Raises ValueError."""
    try:
        # A legacy code page cannot be told for sure. In a comment that does no harm.
        text = decode(read_bounded(path, MAX_BYTES, allow_pipe=True), "surrogateescape")
    except FileError as error:
        raise ValueError(error.problem) from None
    except UnicodeDecodeError:
        raise ValueError("is not a text file; save it as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text)


def tables_in(text: str) -> dict[str, Any]:
    """Raises ValueError."""
    if _MANY_DOTS.search(text) and _DEEP_KEY.search(text):
        raise ValueError("nests too deeply")
    try:
        tables = _parsed(text)
        if not text.isascii() and _UNDECODED.search(text):
            _refuse_undecoded(tables)
    except RecursionError:
        raise ValueError("nests too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"is not valid TOML: {error}{_hint(text, str(error))}") from None
    return tables


def _parsed(text: str) -> dict[str, Any]:
    """rtoml is ten times as fast. tomllib has the last word on what it refuses, and says why."""
    try:
        return rtoml.loads(text)
    except ValueError:
        return tomllib.loads(text)


def _refuse_undecoded(value: object) -> None:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        for item in value:
            _refuse_undecoded(item)
    elif isinstance(value, str) and _UNDECODED.search(value):
        shown = _UNDECODED.sub("?", value[:60])
        raise ValueError(f"has text in an unknown code page, {shown!r}; save the file as UTF-8")


def _hint(text: str, message: str) -> str:
    match = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    if found := next((hint for mark, hint in _LOOKALIKES.items() if mark in line), None):
        return f"; the line has {found}"
    if re.search(r"= *-?\d+,\d", line):
        return "; write decimals with a point"
    if re.search(r"= *(?!true|false)[\d.]*[A-Za-z]", line):
        return '; text and durations need quotation marks, as in "100ms"'
    return ""
