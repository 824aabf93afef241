"""A workbook's sheet as rows of text."""

import io
import re
import zipfile
import zlib
from datetime import timedelta

from python_calamine import CalamineError, CalamineWorkbook

from gateway.system.errors import InputError
from gateway.workbench.datafiles.limits import MAX_BYTES, check_size

_MAX_UNPACKED = 4 * MAX_BYTES
_CELL_PLACE = re.compile(rb"""\br=["']([A-Z]{1,9})([0-9]{1,9})["'][^>/]*>""")


def read_sheet(data: bytes, wanted: str | None, notes: list[str]) -> list[list[str]]:
    """The sheet of that name or number, or else the largest."""
    try:
        if data.startswith(b"PK"):
            _check_unpacked_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if wanted is not None:
            numbered = {str(number): name for number, name in enumerate(names, 1)}
            if not (name := wanted if wanted in names else numbered.get(wanted)):
                raise InputError(f"has no sheet {wanted!r}; it has {', '.join(map(repr, names))}")
            names = [name]
        sheets = map(book.get_sheet_by_name, names)
        sheet = max(sheets, key=lambda each: each.height * each.width)
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, ValueError) as error:
        raise InputError(f"is not a workbook that can be read: {error}") from None
    if len(names) > 1:
        notes.append(f"took the largest sheet, {sheet.name!r}; --sheet picks another")
    return [[_text_of(cell) for cell in row] for row in rows]


def _check_unpacked_size(data: bytes) -> None:
    """The library fills the rectangle up to the farthest cell, however few there are."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("is an archive, but no xlsx workbook; save it as xlsx or CSV")
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED:
            raise InputError(f"unpacks to more than {_MAX_UNPACKED >> 20} MiB")
        for name in archive.namelist():
            if name.endswith(".xml") and (places := _CELL_PLACE.findall(archive.read(name))):
                letters = {letters for letters, _ in places}
                check_size(max(int(row) for _, row in places), max(map(_column_number, letters)))


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))


def _text_of(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)
