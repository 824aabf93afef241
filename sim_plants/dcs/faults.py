"""What can go wrong with a tag or a link, and the habits of real PLCs."""

import math
from dataclasses import dataclass
from enum import IntEnum


class TagFault(IntEnum):
    NONE = 0
    STUCK = 1
    """It keeps its value. A write is acknowledged and ignored."""
    NAN = 2
    BAD = 3
    """It keeps its value, under a Bad status or a Modbus exception."""
    MISSING = 4


class LinkFault(IntEnum):
    NONE = 0
    DROPPED = 1
    SILENT = 2
    SLOW = 3
    DOWNLOAD = 4
    """Dropped, and OPC UA comes back with another namespace index."""

    @property
    def cuts_off(self) -> bool:
        return self not in (LinkFault.NONE, LinkFault.SLOW)


def legend(codes: type[IntEnum]) -> str:
    return ", ".join(f"{code.value} {code.name.lower()}" for code in codes)


class UnreachableError(ValueError):
    """The tag has a fault that keeps it from being written."""


class HeldError(ValueError):
    """A control block is moving the tag."""


@dataclass(frozen=True)
class Quirks:
    """Zero stands for no limit."""

    strict_writes: bool = True
    """OPC UA takes a value alone, in the node's own type."""
    max_nodes: int = 0
    max_sessions: int = 0
    max_connections: int = 0
    byte_order: str = "ABCD"
    max_registers: int = 0
    function_16_only: bool = False
    pause: float = 0.0
    """Real seconds after a Modbus request in which the next is answered with "busy"."""
    revert_after: float = math.inf
    """Plant seconds after which a written setting goes back, unless it is written again."""
