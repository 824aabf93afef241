"""The pipes between the two processes.

The station asks, and the scan process answers. So nothing piles up behind a slow station, and
either side can tell that the other hangs. Only the two hold these pipes, so pickle is safe.
"""

import pickle
import struct

LENGTH = struct.Struct(">I")


def pack(number: int, message: object) -> bytes:
    """An answer has the number of its request."""
    body = pickle.dumps((number, message), pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)) + body
