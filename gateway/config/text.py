"""From a file, as any editor saved it, to TOML tables."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

MAX_BYTES = 16 * 2**20
_MAX_KEY_PARTS = 32  # tomllib takes quadratic time over a dotted key

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}){{{_MAX_KEY_PARTS}}}")
_LOOKALIKES = {
    "\u00a0": "a no-break space; use an ordinary one",
    "\u201c": 'a curly quotation mark; use "',
    "\u201d": 'a curly quotation mark; use "',
    "\u2212": "a typographic minus; use -",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Raises ValueError with a message for the user."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"is larger than {MAX_BYTES >> 20} MiB")
    text = re.sub(r"\r\n?", "\n", _decode(data))
    if _DEEP_KEY.search(text):
        raise ValueError("nests too deeply")
    try:
        tables = tomllib.loads(text)
        _refuse_undecoded(tables)
    except RecursionError:
        raise ValueError("nests too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"is not valid TOML: {error}{_hint(text, str(error))}") from None
    return tables


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding is None:
        # A legacy code page cannot be told for sure. In a comment that does no harm.
        return data.decode("utf-8-sig", "surrogateescape")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError("is not a text file; save it as UTF-8") from None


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
