"""Reads users' files: no further than a limit, and in whichever Unicode an editor has saved."""

import codecs
import stat
from pathlib import Path

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SAMPLE = 400


class FileError(ValueError):
    """Names the file. `problem` is the rest, for a caller that names the file itself."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(path, problem)
        self.path, self.problem = path, problem

    def __str__(self) -> str:
        return f"{self.path} {self.problem}"


class TooLargeError(FileError):
    pass


def read_bounded(path: Path, most: int, *, allow_pipe: bool = False) -> bytes:
    """Raises FileError. Without `allow_pipe`, it never waits for a pipe or a device."""
    try:
        if not (allow_pipe or stat.S_ISREG(path.stat().st_mode)):
            raise FileError(path, "is not a file")
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from None
    if len(data) > most:
        size = f"{most} bytes" if most % 2**20 else f"{most >> 20} MiB"
        raise TooLargeError(path, f"is larger than {size}")
    return data


def decode(data: bytes, errors: str = "strict", encoding: str | None = None) -> str:
    """Without the byte order mark. It is UTF-8 unless the bytes or `encoding` say otherwise."""
    return data.decode(encoding or wide_encoding(data) or "utf-8", errors).lstrip("\ufeff")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 by its byte order mark, or UTF-16 by the zero bytes of its ASCII."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    little, big = data[1:_SAMPLE:2], data[:_SAMPLE:2]
    for name, high_bytes in ("utf-16-le", little), ("utf-16-be", big):
        mostly_ascii = high_bytes.count(0) > len(high_bytes) / 2
        # As with a "#" before a long comment in another script.
        starts_in_ascii = high_bytes[:1] == b"\0" and data[:2].count(0) == 1
        if mostly_ascii or (starts_in_ascii and "\n".encode(name) in data):
            return name
    return None
