"""Who gives a command, and whether their role allows it."""

import hmac
import logging
from typing import NamedTuple

from gateway.config.http_table import HttpTable
from gateway.ipc.messages import Refusal, RefusalError
from gateway.system.roles import Role

log = logging.getLogger(__name__)


class User(NamedTuple):
    name: str
    """Of the token, as the journal shows it."""
    role: Role

    def require_engineer(self, action: str) -> None:
        if self.role is not Role.ENGINEER:
            why = f"{self.name} is an operator, and only an engineer may {action}"
            raise RefusalError(Refusal.NOT_PERMITTED, why)


def require_tokens(table: HttpTable) -> None:
    if not table.tokens:
        raise RefusalError(
            Refusal.NOT_PERMITTED, "this gateway is read-only: it has no [http.tokens]"
        )


def authenticate(secret: str, table: HttpTable, sender: str | None) -> User:
    """The holder of this token. Raises RefusalError, and logs the sender of an unknown one."""
    given = secret.encode(errors="replace")
    for name, token in table.tokens.items():
        if hmac.compare_digest(given, token.secret.value.encode()):
            return User(name, token.role)
    log.warning("%s sent an unknown token", sender, extra={"subject": "tokens"})
    raise RefusalError(Refusal.UNIDENTIFIED, "the token is not known")
