"""Logging that cannot hold up a scan, and does not drown a fault in its own repetitions."""

import json
import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from enum import StrEnum

DETAILS = ("who", "subject", "field", "old", "new")
"""What a log record may carry as `extra`."""

_BACKLOG = 20_000
_FLUSH_TIME = 2.0
_FLAP_WINDOW, _FLAP_LINES = 60.0, 10


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def printable(text: str) -> str:
    """A device's own words end up in messages, and must not forge a line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _line(record: logging.LogRecord, layout: LogFormat) -> str:
    when = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="milliseconds")
    message = record.getMessage()
    trace = logging.Formatter().formatException(record.exc_info) if record.exc_info else None
    if layout is LogFormat.JSON:
        details = {key: vars(record)[key] for key in DETAILS if key in vars(record)}
        fields = {"time": when, "level": record.levelname.lower(), "message": message, **details}
        return json.dumps(fields | ({"traceback": trace} if trace else {}), default=str) + "\n"
    return f"{when} {record.levelname:7} {printable(message)}\n" + (f"{trace}\n" if trace else "")


class FlapFilter:
    """Past ten lines a minute about one loop or device, a summary stands for the rest."""

    def __init__(self) -> None:
        self._windows: dict[object, tuple[float, int, logging.LogRecord]] = {}

    def passes(self, record: logging.LogRecord, now: float) -> bool:
        if not hasattr(record, "subject") or hasattr(record, "who"):
            return True
        key = record.name, record.subject
        opened, count, _ = self._windows.get(key, (now, 0, record))
        self._windows[key] = opened, count + 1, record
        if count + 1 == _FLAP_LINES:
            record.msg, record.args = f"{record.getMessage()} (it flaps; a summary follows)", None
        return count < _FLAP_LINES

    def summaries(self, now: float) -> Iterator[logging.LogRecord]:
        for key, (opened, count, last) in list(self._windows.items()):
            if now - opened >= _FLAP_WINDOW:
                del self._windows[key]
                if count > _FLAP_LINES:
                    # The next window starts muted, or a lasting flap would say it all again.
                    self._windows[key] = now, _FLAP_LINES, last
                    text = f"{last.getMessage()} (the last of {count - _FLAP_LINES} more changes)"
                    yield logging.makeLogRecord(vars(last) | {"msg": text, "args": None})


class _BackgroundHandler(logging.Handler):
    """Writes from a thread. While nobody reads standard error, it drops lines and counts them."""

    def __init__(self, layout: LogFormat) -> None:
        super().__init__()
        self._layout = layout
        self._records: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()
        self._dropped = 0
        self._writer = threading.Thread(target=self._write_all, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._records.qsize() >= _BACKLOG:
            self._dropped += 1
            return
        if self._dropped:
            gap = {"msg": f"{self._dropped} log lines were dropped", "levelname": "WARNING"}
            self._records.put(logging.makeLogRecord(gap))
            self._dropped = 0
        self._records.put(record)

    def close(self) -> None:
        self._records.put(None)
        self._writer.join(_FLUSH_TIME)
        super().close()

    def _write_all(self) -> None:
        flaps, next_summary, ended = FlapFilter(), 0.0, False
        while not ended:
            with suppress(queue.Empty):
                if (record := self._records.get(timeout=1)) is None:
                    ended = True
                elif flaps.passes(record, time.monotonic()):
                    self._write(record)
            if (now := time.monotonic() + ended * _FLAP_WINDOW) > next_summary:
                next_summary = now + 1
                for summary in flaps.summaries(now):
                    self._write(summary)

    def _write(self, record: logging.LogRecord) -> None:
        # Not through sys.stderr: a thread stuck inside its lock would abort the interpreter's exit.
        with suppress(OSError):
            os.write(2, _line(record, self._layout).encode(sys.stderr.encoding, "backslashreplace"))


@contextmanager
def handling(handler: logging.Handler, logger: str | None = None) -> Iterator[None]:
    logging.getLogger(logger).addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger(logger).removeHandler(handler)
        handler.close()


@contextmanager
def silenced(logger: str) -> Iterator[None]:
    quiet = logging.getLogger(logger)
    before = quiet.level
    quiet.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        quiet.setLevel(before)


@contextmanager
def logging_to_stderr(
    level: int = logging.INFO, layout: LogFormat = LogFormat.TEXT
) -> Iterator[None]:
    # They report every retry with frame dumps, and a malformed request with its token.
    for library in ("asyncua", "pymodbus", "aiohttp"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    ours = logging.getLogger("gateway")
    before = ours.level
    ours.setLevel(level)
    try:
        with handling(_BackgroundHandler(layout)):
            yield
    finally:
        ours.setLevel(before)
