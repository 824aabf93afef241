"""How durations and listening addresses are written, in files and on the command line."""

import ipaddress
import re
from typing import NamedTuple

_SECONDS_IN = {"": 1.0, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_LONGEST = 1e9
_DURATION = re.compile(r"([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?) *([a-z]*)")


def parse_duration(value: object) -> float:
    """Seconds, from "100ms", "2s", "5min", "1h" or a number of seconds."""
    match = _DURATION.fullmatch(str(value).strip().lower())
    if not match or match[2] not in _SECONDS_IN:
        raise ValueError('must be a duration such as "100ms", "2s", "5min" or a number of seconds')
    if (seconds := float(match[1]) * _SECONDS_IN[match[2]]) > _LONGEST:
        raise ValueError(f"must be at most {_LONGEST:g} seconds")
    return float(f"{seconds:.12g}")  # so that "700ms" equals 0.7


def format_duration(seconds: float) -> str:
    return f"{seconds * 1000:g}ms" if seconds < 1 else f"{seconds:g}s"


class Endpoint(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


DEFAULT_LISTEN = Endpoint("127.0.0.1", 9760)
SIM_OPCUA = Endpoint("127.0.0.1", 4840)
SIM_MODBUS = Endpoint("127.0.0.1", 5020)


def parse_endpoint(value: object) -> Endpoint:
    """HOST:PORT, with an IPv6 host in brackets."""
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):([0-9]{1,5})", str(value).strip())
    if not match or int(match[3]) > 65535 or not _is_host_name(match[2] or "address"):
        raise ValueError('must be HOST:PORT, such as "127.0.0.1:9760"')
    return Endpoint(match[1] or match[2], int(match[3]))


def _is_host_name(host: str) -> bool:
    return all(0 < len(label) < 64 for label in host.removesuffix(".").split("."))
