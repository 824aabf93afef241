"""Finds the table among a file's rows: its header, its body and its columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from gateway.system.errors import InputError
from gateway.workbench.datafiles.cells import Rows, read_rows
from gateway.workbench.datafiles.numbers import is_number
from gateway.workbench.datafiles.spelling import Spelling
from gateway.workbench.datafiles.stamps import is_stamp

_HEAD = 500  # the header must lie within so many rows
_SUMMARY = re.compile(r"(grand )?totals?:?|sum|average|mean|min(imum)?|max(imum)?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|-|%|°.?|deg ?[cf]|m?s|secs?|seconds|min|m?[av]|bar|\w{1,3}/\w+")


@dataclass(frozen=True)
class Column:
    number: int
    name: str
    """Empty without a header."""
    other_headings: tuple[str, ...]
    """What the rows next to the header say of it: a unit, a description."""
    cells: Sequence[str]
    lines: Sequence[int]

    def __str__(self) -> str:
        return repr(self.name[:60]) if self.name else f"column {self.number}"

    @property
    def label(self) -> str:
        """As `str`, but a harmless name needs no quotation marks."""
        return self.name[:100] if self.name and self.name.isprintable() else str(self)

    @property
    def key(self) -> str:
        """The name without its case and unit: "Time (s)" gives "time"."""
        return re.sub(r"\s?[(\[].*", "", fold(self.name)).strip("#' ")

    def sample(self) -> list[str]:
        """Some of the cells that are not empty, from end to end."""
        filled = [cell for cell in self.cells if cell]
        return filled[:: len(filled) // 200 + 1]


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    left_out: list[int]
    """The lines below the header that are no rows of the table."""
    notes: list[str]


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name[:200]).casefold().split())


def find_column(columns: Sequence[Column], wanted: str, option: str) -> Column:
    """By its name, in any case and with or without its unit, or by its number from 1."""
    name = fold(wanted)
    for found in (
        [column for column in columns if column.name == wanted],
        [column for column in columns if name in (fold(column.name), column.key) and column.name],
        [column for column in columns if str(column.number) == name],
        [column for column in columns if name and name in map(fold, column.other_headings)],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{option} {wanted!r} fits {listing(found)}; give the number")
    raise InputError(f"{option} {wanted!r} is no column; there are {listing(columns)}")


def listing(columns: Sequence[Column]) -> str:
    shown = [f"{c.number} {c}" if c.name else str(c) for c in columns[:20]]
    return ", ".join(shown) + (f" and {len(columns) - 20} more" if len(columns) > 20 else "")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before each error."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def read_table(path: Path, spelling: Spelling) -> Table:
    rows = read_rows(path, spelling)
    width = Counter(map(len, rows.cells[:: len(rows.cells) // _HEAD + 1][::-1])).most_common(1)[0][
        0
    ]
    header, start = _find_header(rows, width)
    names = [] if header is None else rows.cells[header]
    if rows.separator == " ":
        return _table_of(rows, header, start, width, ragged=False)
    if rows.separator == "," and 3 <= len(names) < width and rows.cells[-1][-1]:
        raise InputError(
            f"line {rows.lines[start]} has {width} cells under {len(names)} names; "
            "if its commas are decimal commas, save the file with semicolons"
        )
    return _table_of(rows, header, start, max(width, len(names)), ragged=True)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _find_header(rows: Rows, width: int) -> tuple[int | None, int]:
    """The row of names, if there is one, and the first row of the body."""
    head = [(row + [""] * width)[:width] for row in rows.cells[:_HEAD]]
    is_value = [list(map(_is_value, row)) for row in head]
    later = len(head) // 2
    numeric = [
        place
        for place in range(width)
        if 2 * sum(row[place] for row in is_value[later:])
        > sum(bool(row[place]) for row in head[later:])
    ]
    counts = [sum(row[place] for place in numeric) for row in is_value]
    usual = max(1, sorted(counts[later:])[len(counts[later:]) // 2])
    is_solid = [
        count > usual / 2 and len(row) >= width
        for count, row in zip(counts, rows.cells, strict=False)
    ]
    # A line of export details may hold numbers, but not three such lines in a row.
    body = next((n for n in range(len(head)) if all(is_solid[n : n + 3])), min(len(head), 20))

    def merit(n: int) -> tuple[int, int, int]:
        names = {fold(cell) for cell in head[n] if cell}
        return len(names), -sum(bool(_UNIT.fullmatch(name)) for name in names), -n

    has_values = [bool(numeric) and row[numeric[0]] for row in is_value]
    header = max((n for n in range(body) if not has_values[n]), key=merit, default=None)
    if header is not None and merit(header)[0] < (2 if len(rows.cells[header]) >= width else 3):
        header = None  # only a title
    if header is None:
        return None, next((n for n in range(body) if has_values[n]), body if numeric else 0)
    if not numeric:
        return header, header + 1
    # Rows of units or descriptions, unless the row above them is still half data.
    return header, next((n for n in range(header + 1, body) if counts[n]), body)


def _table_of(rows: Rows, header: int | None, start: int, width: int, ragged: bool) -> Table:
    """With `ragged`, a row may lack its last cells. Between spaces, any might be missing."""
    padding = [""] * width
    headings = [] if header is None else rows.cells[max(header - 1, 0) : start][:10]
    names = [] if header is None else rows.cells[header]
    if not ragged and len(names) != width:
        names = []
    # In a column of names, "Total" is one of them.
    footer = rows.lines[-1] - 10 * any(_is_value(row[0]) for row in rows.cells[start : start + 3])
    body, lines, left_out = [], [], []
    for row, line in zip(rows.cells[start:], rows.lines[start:], strict=True):
        if not ragged and len(row) > width:
            row = _with_words_joined(row)
        is_summary = line > footer and _SUMMARY.fullmatch(row[0])
        if is_summary or any(row[width:]) or row == names or (len(row) < width and not ragged):
            left_out.append(line)
        else:
            body.append(row if len(row) == width else (row + padding)[:width])
            lines.append(line)
    if not body:
        raise InputError("has no rows of data")
    columns = [
        Column(
            place + 1,
            (names + padding)[place].removeprefix("'"),
            tuple(row[place] for row in headings if row is not names and place < len(row)),
            cells,
            lines,
        )
        for place, cells in enumerate(zip(*body, strict=True))
    ]
    return Table([c for c in columns if c.name or any(c.cells)], left_out, rows.notes)


def _with_words_joined(row: list[str]) -> list[str]:
    """Between spaces, "Bad Input" has come apart."""
    runs = groupby(row, _is_value)
    return [cell for is_value, run in runs for cell in (run if is_value else [" ".join(run)])]
