"""From a file's bytes to rows of text."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from gateway.system.errors import InputError
from gateway.system.files import FileError, TooLargeError, decode, read_bounded, wide_encoding
from gateway.workbench.datafiles.limits import MAX_BYTES, check_size
from gateway.workbench.datafiles.spelling import Spelling
from gateway.workbench.datafiles.workbook import read_sheet

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "gb18030", "big5", "cp932", "cp949"]
_SEPARATORS = ("\t", ";", "|", ",")
_SPACED_NUMBERS = re.compile(r"(?:[-+\d:./TZ]+(?:,[-+\deE]+)? +){2,}[-+\d:./]+(?:,[-+\deE]+)?")
_DATE, _CLOCK = r"\d{1,4}[-./ ](?:\d\d?|[A-Za-z]{3,9})[-./ ]\d{1,4}", r"\d\d?:\d\d\S*(?: [AP]M\b)?"
_SPACED_CELL = re.compile(
    rf'"([^"]*)"|((?:{_DATE} )?{_CLOCK}|I/O Timeout|[^ ]+(?: [(\[][^)\]]{{0,20}}[)\]])?)'
)


class Rows(NamedTuple):
    cells: list[list[str]]
    lines: list[int]
    separator: str
    """Empty for a workbook."""
    notes: list[str]


def read_rows(path: Path, spelling: Spelling) -> Rows:
    """The rows that are not blank, with their cells trimmed."""
    try:
        data = read_bounded(path, MAX_BYTES, allow_pipe=True)
    except TooLargeError as error:
        raise InputError(f"{error.problem}; export a shorter period") from None
    except FileError as error:
        raise InputError(error.problem) from None
    notes: list[str] = []
    if data.startswith(_WORKBOOK_MARKS):
        separator, numbered = "", list(enumerate(read_sheet(data, spelling.sheet, notes), 1))
    else:
        separator, numbered = _split(_decode(data, spelling.encoding, notes))
    rows = Rows([], [], separator, notes)
    for line, row in numbered:
        if any(cells := [cell.strip() for cell in row]):
            rows.cells.append(cells)
            rows.lines.append(line)
    if not rows.cells:
        raise InputError("is empty")
    check_size(len(rows.cells), max(map(len, rows.cells)))
    return rows


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _unicode_of(data)
    if encoding is None:
        encoding = _code_page_of(data)
        notes.append(f"read as {encoding}; if names look wrong, give --encoding")
    try:
        text = decode(data, "replace", encoding).rstrip("\x00\x1a")
    except (LookupError, UnicodeError):
        raise InputError(f"--encoding {encoding!r} is unknown; try cp1252 or gb18030") from None
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:4096])) > 20:
        raise InputError("is neither text nor a workbook")
    if (at := text.find("\ufffd")) >= 0:
        line = text.count("\n", 0, at) + 1
        notes.append(f"line {line} has a character that is not valid {encoding}; check the names")
    return text


def _unicode_of(data: bytes) -> str | None:
    if wide := wide_encoding(data):
        return wide
    text = data.decode("utf-8", "replace")
    broken, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8" if 4 * broken <= beyond_ascii else None  # a stray byte does not make it another


def _code_page_of(data: bytes) -> str:
    # Accents and degree signs stand alone, and are too few to tell one Latin page from another.
    words = re.findall(rb"[\x80-\xff]{3}[^\x00-\x3f]*", data[: 2**20])[:200]
    guess = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best() if words else None
    return guess.encoding if guess else "cp1252"


def _split(text: str) -> tuple[str, list[tuple[int, list[str]]]]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"(?m)^```.*", "", text)
    check_size(text.count("\n"), 1)
    separator = _separator_of(text)
    check_size(text.count("\n") + (text.count(separator) if separator != " " else 0), 1)
    if separator == " ":
        lines = text.replace("\t", " ").split("\n")
        return separator, [(n, _split_at_spaces(line)) for n, line in enumerate(lines, 1)]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for row in reader:
            if reader.line_num - line > 20 or (reader.line_num > line and text.count('"') % 2):
                raise InputError(f"line {line} opens a quotation mark that is never closed")
            rows.append((line, row))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} has an endless cell; is a quotation mark open?") from None
    return separator, rows


def _separator_of(text: str) -> str:
    if declared := re.match(r'"?sep=([^"\n])', text):
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "x", text[: 2**18])
    lines = [line.strip(" ")[:2000] for line in unquoted.split("\n", 500)[:500] if line.strip()]
    usual = Counter(mark for line in lines for mark in _SEPARATORS if mark in line)
    if lines and usual[","] == len(lines) and not any(mark in lines[0] for mark in "\t;|"):
        usual = Counter({",": len(lines)})  # as with NodeIds, the others are inside the cells
    separator = next((mark for mark in _SEPARATORS if usual[mark] > len(lines) / 2), " ")
    if separator == "," and sum(map(bool, map(_SPACED_NUMBERS.fullmatch, lines))) > len(lines) / 2:
        return " "  # those were decimal commas
    return separator


def _split_at_spaces(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line.removeprefix("#"))]
