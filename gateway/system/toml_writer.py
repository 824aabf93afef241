"""Writes TOML in the manual's style: one line a key, with inline tables.

Reading is left to `gateway.config.text`, whose parser is many times faster.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import Item

KeyPath = tuple[str, ...]


def toml_lines(keys: Mapping[str, Any]) -> str:
    """`key = value` for each, with no newline at the end."""
    return "\n".join(
        f"{tomlkit.key(key).as_string()} = {_inline(value).as_string()}"
        for key, value in keys.items()
    )


def toml_table(path: Sequence[str], keys: Mapping[str, Any]) -> str:
    """The header, in which each part of `path` is one name whatever it holds, and the keys."""
    header = f"[{tomlkit.key(path).as_string()}]"
    return f"{header}\n{toml_lines(keys)}" if keys else header


def toml_rows(key: str, rows: Sequence[Sequence[Any]]) -> str:
    """A matrix, with a line for each row."""
    lines = "".join(f"    {_inline(row).as_string()},\n" for row in rows)
    return f"{tomlkit.key(key).as_string()} = [\n{lines}]"


def toml_comment(text: str) -> str:
    """On one line, and without the characters that TOML forbids or a terminal obeys."""
    one_line = "".join(filter(str.isprintable, " ".join(text.split())))
    return tomlkit.comment(one_line).as_string().rstrip() if one_line else ""


def toml_edited(text: str, changes: Mapping[KeyPath, Any]) -> str:
    """The document with other values, and with its comments. None removes a key."""
    document = tomlkit.parse(text)
    for (*parents, key), value in changes.items():
        table: Any = document
        for parent in parents:
            table = table[parent]
        if value is None:
            del table[key]
        else:
            table[key] = _inline(value)
    return document.as_string()


def short_number(number: float, digits: int = 15) -> float:
    """As a person would write it: 100 and 0.3, not 100.0 and 0.30000000000000004."""
    text = f"{number:.{digits}g}"
    return int(text) if text.removeprefix("-").isdecimal() else float(text)


def _inline(value: Any) -> Item:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.add(tomlkit.ws(" "))
        for key, each in value.items():
            table.add(key, _inline(each))
        return table.add(tomlkit.ws(" "))
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    item: Item = tomlkit.item(value)
    return item
