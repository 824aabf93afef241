"""What can differ between lines, and between the units on one."""

from dataclasses import dataclass
from enum import StrEnum

from gateway.links.url import Scheme, Url

MOST_REGISTERS, MOST_BITS = 125, 2000
"""In one read. A write holds a few less."""


class Parity(StrEnum):
    NONE = "none"
    EVEN = "even"
    ODD = "odd"


@dataclass(frozen=True)
class LineSettings:
    url: Url
    baud: int | None = None
    """Of the serial port, or of the serial line behind a converter."""
    parity: Parity = Parity.NONE
    stop_bits: int = 1

    @property
    def byte_time(self) -> float:
        bits = 9 + (self.parity is not Parity.NONE) + self.stop_bits
        return bits / self.baud if self.baud else 0.0

    @property
    def frame_gap(self) -> float:
        """The silence that ends an RTU frame."""
        return max(3.5 * self.byte_time, 0.00175) if self.baud else 0.0

    @property
    def is_rtu(self) -> bool:
        return self.url.scheme is not Scheme.MODBUS_TCP


@dataclass(frozen=True)
class UnitSettings:
    id: int = 1
    timeout: float = 1.0
    pause: float = 0.0
    pause_after_connect: float = 0.0
    max_registers: int = MOST_REGISTERS
    max_bits: int = MOST_BITS
    max_gap: int = 0
    single_writes: bool = False
