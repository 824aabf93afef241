"""`--save`: it replaces only a file that the same command wrote, and that nobody has edited."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from gateway.system.errors import InputError
from gateway.system.files import FileError, read_bounded
from gateway.system.toml_writer import toml_comment

_MOST_BYTES = 2**20


class SaveFile:
    """Made before any long work, so that a refusal comes at once. All of it raises InputError."""

    def __init__(self, path: Path, command: str, others: Mapping[str, Path | None]) -> None:
        """`others` are the command's other files, by what to call them."""
        self._path, self._command, self._others = path, command, others
        self._check()

    def write(self, toml: str) -> None:
        self._check()
        try:
            self._path.write_bytes(self._signed(toml).encode())
        except OSError as error:
            raise InputError(f"--save {self._path}: {error.strerror}") from None

    def _check(self) -> None:
        path = self._path
        try:
            if not path.parent.is_dir():
                raise InputError(f"--save {path}: there is no folder {path.parent}")
            for called, other in self._others.items():
                if other and _is_same(path, other):
                    raise InputError(f"--save {path} is {called}; name another")
            text = read_bounded(path, _MOST_BYTES).decode(errors="replace") if path.exists() else ""
        except FileError as error:
            raise InputError(f"--save {error}") from None
        except OSError as error:
            raise InputError(f"--save {path}: {error.strerror}") from None
        if text.strip() and text != self._signed(text.partition("\n")[2]):
            raise InputError(
                f"--save {path} holds something that {self._command} did not write, and was left "
                "alone; name another file, or delete it"
            )

    def _signed(self, toml: str) -> str:
        digest = hashlib.sha256(toml.encode()).hexdigest()[:8]
        header = (
            f"From `loopwright {self._command}` ({digest}), which never replaces an edited file."
        )
        return f"{toml_comment(header)}\n{toml}"


def _is_same(one: Path, other: Path) -> bool:
    return (
        one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
    )
