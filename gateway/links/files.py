"""Reading a file that a configuration points to."""

import stat
from pathlib import Path


def read_small_file(path: Path, most: int) -> bytes:
    """Raises ValueError. Never waits for a pipe or a device."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ValueError(f"{path} is not a file")
        with path.open("rb") as file:
            content = file.read(most + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > most:
        raise ValueError(f"{path} is larger than {most} bytes")
    return content
