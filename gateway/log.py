"""Logging that cannot hold up a scan."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_BACKLOG = 20_000
_FLUSH_TIME = 2.0


class _BackgroundHandler(logging.Handler):
    """Writes from a thread. While nobody reads standard error, it drops lines and counts them."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._dropped = 0
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= _BACKLOG:
            self._dropped += 1
            return
        if self._dropped:
            self._lines.put(f"{self._dropped} log lines were dropped\n")
            self._dropped = 0
        self._lines.put(self.format(record) + "\n")

    def close(self) -> None:
        self._lines.put("")
        self._writer.join(_FLUSH_TIME)
        super().close()

    def _write(self) -> None:
        # Not through sys.stderr: a thread stuck inside its lock would abort the interpreter's exit.
        while line := self._lines.get():
            with suppress(OSError):
                os.write(2, line.encode(sys.stderr.encoding, "backslashreplace"))


@contextmanager
def logging_to_stderr(level: int = logging.INFO) -> Iterator[None]:
    handler = _BackgroundHandler()
    layout = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
    handler.setFormatter(layout)
    logging.getLogger().addHandler(handler)
    logging.getLogger("gateway").setLevel(level)
    # They report every retry, with frame dumps. The links say each fault once.
    for library in ("asyncua", "pymodbus"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.close()
