"""The `[devices]` and `[tags]` tables."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, cast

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
from gateway.config.secrets import RelativePath, Secret, SecretError
from gateway.config.values import Duration, Number, Pair, Range, Table, Text, one_of
from gateway.links.modbus.address import ByteOrder
from gateway.links.modbus.settings import (
    MOST_BITS,
    MOST_REGISTERS,
    LineSettings,
    Parity,
    UnitSettings,
)
from gateway.links.numbers import DataType
from gateway.links.opcua.settings import KeyFiles, Policy, Security, SecurityMode
from gateway.links.url import URL_FORMS, Scheme, Url, has_login, parse_url

_DEFAULT_BAUD = 9600
_POLICY_NAMES = {"Aes256_Sha256_RsaPss": Policy.AES256, "Aes128_Sha256_RsaOaep": Policy.AES128}
# Of OPC UA and of IEC 61131-3.
_OTHER_TYPE_NAMES = {
    "boolean": DataType.BOOL,
    "double": DataType.FLOAT64,
    "float": DataType.FLOAT32,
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
    "lword": DataType.UINT64,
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
    junctions: Collection[str] = ()
    """Selectors and splitters."""


def naming(*kinds: str) -> AfterValidator:
    """Require the name of a defined device, tag or loop."""

    def check(name: str, info: ValidationInfo) -> str:
        groups = []
        for kind in kinds:
            if name in (group := getattr(info.context, f"{kind}s")):
                return name
            groups.append(group)
        hint = closest(name, (known for group in groups for known in group))
        named = " or ".join(kind for kind in kinds if kind != "junction")
        others = ", and no selector or splitter" * ("junction" in kinds and bool(groups[-1]))
        raise ValueError(f"names no {named}{others}; {hint}")

    return AfterValidator(check)


def _url(text: object) -> Url:
    if has_login(text):
        raise SecretError("must not hold a login; use the keys username and password")
    return parse_url(text)


class _Device(Table):
    url: Annotated[Url, BeforeValidator(_url)] = Field(description=URL_FORMS)
    timeout: Duration = Field(default=1.0, ge=0.001, le=60)
    peer_heartbeat: Annotated[str, naming("tag")] | None = None

    @property
    def place(self) -> str:
        """Which device this is."""
        return str(self.url)


class OpcUaDevice(_Device):
    security: Annotated[
        SecurityMode, one_of(SecurityMode, SignAndEncrypt=SecurityMode.SIGN_AND_ENCRYPT)
    ] = Field(
        description='an unsecured session is a choice, so write security = "none", '
        '"sign" or "sign-and-encrypt"'
    )
    policy: Annotated[Policy, one_of(Policy, **_POLICY_NAMES)] | None = None
    certificate: RelativePath | None = None
    private_key: RelativePath | None = None
    server_certificate: RelativePath | None = None
    trust_store: RelativePath | None = None
    username: Text | None = None
    password: Secret | None = None
    user_certificate: RelativePath | None = None
    user_private_key: RelativePath | None = None

    @property
    def session(self) -> Security:
        return Security(
            self.security,
            self.policy,
            _key_files(self.certificate, self.private_key),
            self.server_certificate,
            self.trust_store,
            self.username,
            self.password.value if self.password else None,
            _key_files(self.user_certificate, self.user_private_key),
        )


def _key_files(certificate: Path | None, private_key: Path | None) -> KeyFiles | None:
    return KeyFiles(certificate, private_key) if certificate and private_key else None


class ModbusDevice(_Device):
    unit_id: int = Field(default=1, strict=True, ge=0, le=255)
    byte_order: Annotated[ByteOrder, one_of(ByteOrder)] = ByteOrder.ABCD
    baud: int | None = Field(default=None, strict=True, ge=300, le=4_000_000)
    parity: Annotated[Parity, one_of(Parity, N=Parity.NONE, E=Parity.EVEN, O=Parity.ODD)] = (
        Parity.NONE
    )
    stop_bits: int = Field(default=1, strict=True, ge=1, le=2)
    pause: Duration = Field(default=0.0, le=10)
    pause_after_connect: Duration = Field(default=0.0, le=60)
    max_registers: int = Field(default=MOST_REGISTERS, strict=True, ge=1, le=MOST_REGISTERS)
    max_bits: int = Field(default=MOST_BITS, strict=True, ge=1, le=MOST_BITS)
    max_gap: int = Field(default=0, strict=True, ge=0, le=MOST_BITS)
    writes: Annotated[str, one_of({"multiple": "multiple", "single": "single"})] = "multiple"

    @property
    def place(self) -> str:
        return f"{self.url} unit {self.unit_id}"

    @property
    def line(self) -> LineSettings:
        default_baud = _DEFAULT_BAUD if self.url.scheme is Scheme.RTU else None
        return LineSettings(self.url, self.baud or default_baud, self.parity, self.stop_bits)

    @property
    def unit(self) -> UnitSettings:
        return UnitSettings(
            self.unit_id,
            self.timeout,
            self.pause,
            self.pause_after_connect,
            self.max_registers,
            self.max_bits,
            self.max_gap,
            self.writes == "single",
        )


Device = OpcUaDevice | ModbusDevice


def device_table_for(table: object) -> type[Device]:
    """By its URL; if that is faulty, by its other keys, so that they are judged fairly."""
    keys = table if isinstance(table, dict) else {}
    url = str(keys.get("url")).lower()
    is_opcua = "opc" in url.partition("://")[0] or ("modbus" not in url and "security" in keys)
    return OpcUaDevice if is_opcua else ModbusDevice


_TYPE_NAME = one_of(DataType, **_OTHER_TYPE_NAMES)
parse_type = cast(Callable[[str], DataType], _TYPE_NAME.func)


class TagTable(Table):
    device: Annotated[str, naming("device")] = Field(description="the name of a [devices] table")
    address: str = Field(
        max_length=4096, description='such as "40001" or "nsu=urn:plant;s=TV101.OUT"'
    )
    type: Annotated[DataType, _TYPE_NAME] | None = None
    byte_order: Annotated[ByteOrder, one_of(ByteOrder)] | None = None
    raw_range: Pair | None = None
    range: Range | None = None
    unit: Text = ""
    bit: int | None = Field(default=None, strict=True, ge=0, le=15)
    no_value: tuple[Annotated[float, Field(strict=True)], ...] = Field(default=(), max_length=16)
    frozen_after: Annotated[Duration, Field(gt=0)] | None = None
    deadband: Annotated[Number, Field(ge=0)] | None = None
    refresh: Annotated[Duration, Field(gt=0)] | None = None

    @field_validator("no_value", mode="before")
    @classmethod
    def _as_list(cls, markers: object) -> object:
        return markers if isinstance(markers, list | tuple) else [markers]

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
