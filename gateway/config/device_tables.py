"""The `[devices]` and `[tags]` tables."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
)

from gateway.config.problems import closest
from gateway.config.values import Duration, Pair, Range, Table, Text, one_of
from gateway.links.modbus.address import ByteOrder
from gateway.links.numbers import DataType
from gateway.notation import Endpoint, parse_endpoint

_URL = re.compile(r"([\w.-]+)://(\[[^]]*\]|[^:/]*)(?::([^/]*))?(/\S*)?")
_DEFAULT_PORTS = {"opc.tcp": 4840, "modbus-tcp": 502}
_URL_FORMS = '"opc.tcp://HOST:PORT" or "modbus-tcp://HOST:PORT"'
_IEC_61131_TYPES = {
    "sint": DataType.INT8,
    "usint": DataType.UINT8,
    "int": DataType.INT16,
    "uint": DataType.UINT16,
    "word": DataType.UINT16,
    "dint": DataType.INT32,
    "udint": DataType.UINT32,
    "dword": DataType.UINT32,
    "lint": DataType.INT64,
    "ulint": DataType.UINT64,
    "real": DataType.FLOAT32,
    "lreal": DataType.FLOAT64,
}


@dataclass(frozen=True)
class Names:
    """What the file defines, sound or not, so that one fault is not reported at every mention."""

    devices: Collection[str]
    tags: Collection[str]
    loops: Collection[str]
    folder: Path = Path()
    """Paths are relative to it."""


def naming(*kinds: str) -> AfterValidator:
    """Require the name of a defined device, tag or loop."""

    def check(name: str, info: ValidationInfo) -> str:
        groups = [getattr(info.context, f"{kind}s") for kind in kinds]
        if not any(name in group for group in groups):
            mend = closest(name, (known for group in groups for known in group))
            raise ValueError(f"names no {' or '.join(kinds)}; {mend}")
        return name

    return AfterValidator(check)


@dataclass(frozen=True)
class Url:
    scheme: str
    endpoint: Endpoint
    path: str

    def __str__(self) -> str:
        return f"{self.scheme}://{self.endpoint}{self.path}"


def parse_url(text: object) -> Url:
    match = _URL.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match or (scheme := match[1].lower()) not in _DEFAULT_PORTS:
        raise ValueError(f"must be {_URL_FORMS}")
    try:
        endpoint = parse_endpoint(f"{match[2].lower()}:{match[3] or _DEFAULT_PORTS[scheme]}")
    except ValueError:
        raise ValueError(f"must be {_URL_FORMS}, with a port from 1 to 65535") from None
    if not endpoint.port:
        raise ValueError("needs a port from 1 to 65535")
    if scheme == "modbus-tcp" and (match[4] or "/") != "/":
        raise ValueError("takes no path; give the unit as unit_id")
    return Url(scheme, endpoint, match[4] or "")


class _Device(Table):
    url: Annotated[Url, BeforeValidator(parse_url)] = Field(description=_URL_FORMS)
    timeout: Duration = Field(default=1.0, ge=0.001, le=60)


class OpcUaDevice(_Device):
    security: Annotated[str, one_of({"none": "none"})] = Field(
        description='an unsecured session is a choice, so write security = "none"'
    )


class ModbusDevice(_Device):
    unit_id: int = Field(default=1, strict=True, ge=0, le=255)
    byte_order: Annotated[ByteOrder, one_of(ByteOrder)] = ByteOrder.ABCD


Device = OpcUaDevice | ModbusDevice


def device_table_for(table: object) -> type[Device]:
    """By its URL; if that is faulty, by its other keys, so that they are judged fairly."""
    keys = table if isinstance(table, dict) else {}
    url = str(keys.get("url")).lower()
    is_opcua = "opc" in url.partition("://")[0] or ("modbus" not in url and "security" in keys)
    return OpcUaDevice if is_opcua else ModbusDevice


class TagTable(Table):
    device: Annotated[str, naming("device")] = Field(description="the name of a [devices] table")
    address: str = Field(
        max_length=4096, description='such as "40001" or "nsu=urn:plant;s=TV101.OUT"'
    )
    type: Annotated[DataType, one_of(DataType, **_IEC_61131_TYPES)] | None = None
    byte_order: Annotated[ByteOrder, one_of(ByteOrder)] | None = None
    raw_range: Pair | None = None
    range: Range | None = None
    unit: Text = ""

    @field_validator("address", mode="before")
    @classmethod
    def _as_text(cls, address: object) -> object:
        if isinstance(address, int) and not isinstance(address, bool):
            return str(address)
        return address.strip() if isinstance(address, str) else address


def shape_of(value: Any) -> str:
    """Picks the branch of a union, so that errors speak of the one that the user meant."""
    return "<table>" if isinstance(value, dict) else "<text>"


InlineTag = Annotated[TagTable, Tag("<table>")]
TagName = Annotated[str, naming("tag"), Tag("<text>")]
TagRef = Annotated[TagName | InlineTag, Discriminator(shape_of)]
