"""Where a device is, and how it is spoken to."""

import re
from dataclasses import dataclass
from enum import StrEnum

from gateway.system.notation import Endpoint, parse_endpoint

URL_FORMS = (
    '"opc.tcp://HOST:PORT", "modbus-tcp://HOST:PORT", "modbus-rtu-over-tcp://HOST:PORT" '
    'or "modbus-rtu:///dev/ttyUSB0"'
)
_HOST_PORT_PATH = re.compile(r"(\[[^]]*\]|[^:/]*)(?::([^/]*))?(/\S*)?")


class Scheme(StrEnum):
    OPC_UA = "opc.tcp"
    MODBUS_TCP = "modbus-tcp"
    RTU_OVER_TCP = "modbus-rtu-over-tcp"
    RTU = "modbus-rtu"


@dataclass(frozen=True)
class Url:
    scheme: Scheme
    endpoint: Endpoint | None
    """None for a serial port."""
    path: str

    def __str__(self) -> str:
        return f"{self.scheme}://{self.endpoint or ''}{self.path}"


def has_login(text: object) -> bool:
    """Whether it may hold a password, and so must not be quoted."""
    return "@" in str(text) and not str(text).startswith(f"{Scheme.RTU}:///")


def parse_url(text: object) -> Url:
    name, separator, rest = text.strip().partition("://") if isinstance(text, str) else ("", "", "")
    if not separator or name.lower() not in list(Scheme) or not rest.isprintable():
        raise ValueError(f"must be {URL_FORMS}")
    if (scheme := Scheme(name.lower())) is Scheme.RTU:
        if not re.fullmatch(r"/[^?]+|(?i:COM)[0-9]+", rest) or "://" in rest:
            raise ValueError(
                'must name a serial port, such as "modbus-rtu:///dev/ttyUSB0", and nothing else; '
                "baud, parity and stop_bits are settings of their own"
            )
        return Url(scheme, None, rest)
    host, port, path = match.groups() if (match := _HOST_PORT_PATH.fullmatch(rest)) else [""] * 3
    default_port = 4840 if scheme is Scheme.OPC_UA else 502
    try:
        endpoint = parse_endpoint(f"{host.lower()}:{port or default_port}")
    except ValueError:
        raise ValueError(f'must be "{scheme}://HOST:PORT", with a port from 1 to 65535') from None
    if not endpoint.port:
        raise ValueError("needs a port from 1 to 65535")
    if scheme is Scheme.OPC_UA:
        return Url(scheme, endpoint, path or "")
    if path not in (None, "/"):
        raise ValueError("takes no path; give the unit as unit_id")
    return Url(scheme, endpoint, "")
