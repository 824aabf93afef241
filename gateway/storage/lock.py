"""One gateway for each state directory."""

import errno
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from gateway.system.errors import InputError

log = logging.getLogger(__name__)

_DISK_TROUBLE = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EROFS)


@contextmanager
def sole_user_of(folder: Path) -> Iterator[None]:
    """Raises InputError. The system frees the lock when this process ends, in whatever way."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            path = folder / "lock"
            if not _lock(held.enter_context(path.open("rb" if path.exists() else "ab"))):
                raise InputError(
                    f"another gateway is running on {folder}; stop it, or change state_dir"
                )
        except OSError as error:
            problem = f"state_dir {folder} cannot be used: {error.strerror}"
            if error.errno not in _DISK_TROUBLE:
                raise InputError(problem) from None
            log.warning("%s; control goes on, but a second gateway would not be refused", problem)
        yield


def _lock(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
