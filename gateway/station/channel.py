"""The pipes between the two processes.

The station asks, and the scan process answers with one snapshot. So nothing piles up behind a
slow station, and either side can tell that the other hangs.
"""

import pickle
import struct
from typing import BinaryIO

from gateway.snapshot import Snapshot

REQUEST = b"?"
_LENGTH = struct.Struct(">I")


def pack(snapshot: Snapshot) -> bytes:
    body = pickle.dumps(snapshot, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


def fetch(requests: BinaryIO, answers: BinaryIO) -> Snapshot:
    """Blocks. Raises EOFError or OSError once the scan process has gone."""
    requests.write(REQUEST)
    (length,) = _LENGTH.unpack(_read(answers, _LENGTH.size))
    snapshot: Snapshot = pickle.loads(_read(answers, length))  # from our parent, by a private pipe
    return snapshot


def _read(stream: BinaryIO, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError
    return data
