"""The `[standby]` table: the etcd, and the group of gateways that share one lease in it."""

import re
import socket
import ssl
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config.secrets import RelativePath, SecretError
from gateway.config.values import Duration, Table

_SHORTEST_LEASE, _LONGEST_LEASE = 1, 60
_MOST_ENDPOINTS = 9
_EXAMPLE = '"http://127.0.0.1:2379"'


def _endpoint(text: str) -> str:
    if "@" in text:
        raise SecretError("takes no login; etcd knows a gateway by its client certificate")
    try:
        parts = urlsplit(text.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        host = ""
    if (
        not re.fullmatch(r"[\w.:-]+", host)
        or parts.scheme not in ("http", "https")
        or parts.path.strip("/") + parts.query + parts.fragment
        or port == 0
    ):
        raise ValueError(f"must be an http or https address, such as {_EXAMPLE}")
    return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port or 2379}"


def _endpoints(value: object) -> object:
    if not isinstance(value, list) or not 0 < len(value) <= _MOST_ENDPOINTS:
        raise SecretError(f"must list 1 to {_MOST_ENDPOINTS} etcd members, such as [{_EXAMPLE}]")
    return value


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,100}", text):
        raise ValueError("must be 1 to 100 letters, digits, dots, hyphens or underscores")
    return text


def _whole_seconds(seconds: float) -> float:
    if seconds % 1 or not _SHORTEST_LEASE <= seconds <= _LONGEST_LEASE:
        raise ValueError(f"must be whole seconds, from {_SHORTEST_LEASE}s to {_LONGEST_LEASE}s")
    return seconds


class EtcdTlsTable(Table):
    ca: RelativePath | None = None
    certificate: RelativePath | None = None
    private_key: RelativePath | None = None

    def context(self) -> ssl.SSLContext:
        """Raises ValueError."""
        for path in filter(None, (self.ca, self.certificate, self.private_key)):
            if not path.is_file():
                raise ValueError(f"{path} is not a file")
        needed = "ca needs a PEM certificate"
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.certificate:
                needed = "needs a PEM certificate, and its own PEM key without a password"
                # With no password given, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.certificate, self.private_key, password=b"")
        except ssl.SSLError:
            raise ValueError(needed) from None
        except OSError as error:
            raise ValueError(f"a certificate or key cannot be read: {error.strerror}") from None
        return context

    @model_validator(mode="after")
    def _loads(self) -> Self:
        if bool(self.certificate) != bool(self.private_key):
            raise ValueError("needs both certificate and private_key, or neither")
        self.context()
        return self


class StandbyTable(Table):
    etcd: Annotated[
        tuple[Annotated[str, AfterValidator(_endpoint)], ...], BeforeValidator(_endpoints)
    ] = Field(description=f"the members of the etcd cluster, such as [{_EXAMPLE}]")
    group: Annotated[str, AfterValidator(_word)] = Field(
        description='a name that the gateways of these loops share, such as "unit-1"'
    )
    lease: Annotated[Duration, AfterValidator(_whole_seconds)] = 2.0
    name: Annotated[str, AfterValidator(_word)] = Field(default_factory=socket.gethostname)
    tls: EtcdTlsTable | None = None

    @model_validator(mode="after")
    def _one_scheme(self) -> Self:
        secure = {url.startswith("https:") for url in self.etcd}
        if len(secure) > 1 or (self.tls and secure == {False}):
            raise ValueError("with tls, or one https address, every address in etcd must be https")
        return self
