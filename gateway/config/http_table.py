"""The `[http]` table: where the station serves, and who may change something."""

import re
import ssl
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.config.secrets import RelativePath, Secret, SecretError, SecretText
from gateway.config.values import Table, check_text, one_of
from gateway.system.notation import DEFAULT_LISTEN, Endpoint, parse_endpoint
from gateway.system.roles import Role

SHORTEST_TOKEN = 16
_MOST_TOKENS, _MOST_HOSTS = 1000, 100


def _fit_for_a_token(secret: SecretText) -> SecretText:
    text = secret.value
    if len(text) < SHORTEST_TOKEN or not text.isascii() or " " in text:
        raise SecretError(
            f"needs at least {SHORTEST_TOKEN} ASCII characters and no spaces; "
            "`loopwright token` makes one"
        )
    return secret


def _free_name(name: str) -> str:
    # The journal names a token as the author of a change, and these two as well.
    if check_text(name).strip().lower() in ("", "gateway", "sighup"):
        raise ValueError("is not free as a token's name; use a person's or a desk's")
    return name


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,253}", name):
        raise ValueError('must be a host name with no scheme, port or *, such as "gateway.example"')
    return name


class TokenTable(Table):
    role: Annotated[Role, one_of(Role)] = Field(description='"operator" or "engineer"')
    secret: Annotated[Secret, AfterValidator(_fit_for_a_token)] = Field(
        description='{ env = "NAME" } or { file = "path" }'
    )


class TlsTable(Table):
    certificate: RelativePath = Field(description="a PEM file with the certificate and its chain")
    private_key: RelativePath = Field(description="a PEM file with the key, not encrypted")

    def context(self) -> ssl.SSLContext:
        """Raises ValueError."""
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        for path in self.certificate, self.private_key:
            if not path.is_file():
                raise ValueError(f"{path} is not a file")
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(self.certificate, self.private_key, password=b"")
        except ssl.SSLError as error:
            if error.reason == "KEY_VALUES_MISMATCH":
                raise ValueError("the private key is not that of the certificate") from None
            raise ValueError("needs a PEM certificate and a PEM key without a password") from None
        except OSError as error:
            raise ValueError(f"the certificate or key cannot be read: {error.strerror}") from None
        return context

    @model_validator(mode="after")
    def _loads(self) -> Self:
        self.context()
        return self


class HttpTable(Table):
    listen: Annotated[Endpoint, BeforeValidator(parse_endpoint)] = DEFAULT_LISTEN
    hosts: list[Annotated[str, AfterValidator(_host_name)]] = Field(
        default_factory=list, max_length=_MOST_HOSTS
    )
    tls: TlsTable | None = None
    tokens: dict[Annotated[str, AfterValidator(_free_name)], TokenTable] = Field(
        default_factory=dict, max_length=_MOST_TOKENS
    )

    @model_validator(mode="after")
    def _secrets_differ(self) -> Self:
        owners: dict[SecretText, str] = {}
        for name, token in self.tokens.items():
            if (first := owners.setdefault(token.secret, name)) != name:
                raise ValueError(f"tokens {first} and {name} share a secret; give each its own")
        return self

    def exposure(self, listen: Endpoint) -> str | None:
        """A warning, if tokens would cross a network in the clear."""
        if self.tokens and not self.tls and not listen.is_loopback:
            return f"tokens sent to {listen} travel in the clear; set http.tls, or use a TLS proxy"
        return None
