"""`--save`: writes a file, and replaces only one that `tune` wrote and nobody has changed."""

import hashlib
from pathlib import Path

from gateway.system.errors import InputError
from gateway.system.files import FileError, read_bounded
from gateway.system.toml_writer import toml_comment

_MOST_BYTES = 2**20


def check_target(path: Path, source: Path) -> None:
    """For use before long work, too."""
    if not path.parent.is_dir():
        raise InputError(f"--save {path}: there is no folder {path.parent}")
    if not path.exists():
        return
    if source.exists() and path.samefile(source):
        raise InputError(f"--save {path} is the --process file; name another")
    try:
        text = read_bounded(path, _MOST_BYTES).decode(errors="replace")
    except FileError as error:
        raise InputError(f"--save {error}") from None
    if text.strip() and text != _signed(text.partition("\n")[2]):
        raise InputError(
            f"--save {path} holds something that tune did not write, and was left alone; "
            "name another file, or delete it"
        )


def save(path: Path, source: Path, toml: str) -> None:
    check_target(path, source)
    try:
        path.write_bytes(_signed(toml).encode())
    except OSError as error:
        raise InputError(f"--save {path}: {error.strerror}") from None


def _signed(toml: str) -> str:
    digest = hashlib.sha256(toml.encode()).hexdigest()[:8]
    header = f"From `loopwright tune` ({digest}), which never replaces a file that was edited."
    return f"{toml_comment(header)}\n{toml}"
