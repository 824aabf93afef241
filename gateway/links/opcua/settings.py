"""How a session is secured, and who logs in."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path


class SecurityMode(StrEnum):
    NONE = "none"
    SIGN = "sign"
    SIGN_AND_ENCRYPT = "sign-and-encrypt"


class Policy(StrEnum):
    """The RSA policies that are not deprecated, strongest first."""

    AES256 = "Aes256Sha256RsaPss"
    AES128 = "Aes128Sha256RsaOaep"
    BASIC256 = "Basic256Sha256"


@dataclass(frozen=True)
class KeyFiles:
    certificate: Path
    private_key: Path


@dataclass(frozen=True)
class Security:
    """The files are read for each session, so a renewed one needs no restart."""

    mode: SecurityMode = SecurityMode.NONE
    policy: Policy | None = None
    own: KeyFiles | None = None
    server_certificate: Path | None = None
    trust_store: Path | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    user: KeyFiles | None = None
