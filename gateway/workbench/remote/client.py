"""Talks to a running gateway."""

import http.client
import json
import ssl
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

from gateway.system.errors import InputError, RunError
from gateway.system.notation import Endpoint

_TIMEOUT, _RELOAD_TIMEOUT = 30.0, 360.0
_MAX_BYTES = 64 * 2**20
_USER_ERRORS = (400, 401, 403, 404, 413, 422)


@dataclass(frozen=True)
class Client:
    """Its methods raise InputError for what the caller must mend, and RunError for the rest."""

    gateway: Endpoint
    tls: ssl.SSLContext | None = None
    token: str | None = field(default=None, repr=False)

    def loops(self) -> dict[str, Any]:
        return self._ask("GET", "loops", ("loops", "decouplers", "devices", "bad_tags"))

    def change(self, loop: str, fields: dict[str, Any]) -> dict[str, Any]:
        return self._ask("PATCH", f"loops/{_quoted(loop)}", ("name", "controller"), fields)

    def reload(self) -> dict[str, Any]:
        return self._ask("POST", "reload", ("changed", "warnings"), timeout=_RELOAD_TIMEOUT)

    def journal(self, **query: object) -> list[dict[str, Any]]:
        given = urlencode({k: v for k, v in query.items() if v is not None}, errors="replace")
        return list(self._ask("GET", f"journal?{given}", ("entries",))["entries"])

    def _ask(
        self,
        method: str,
        route: str,
        expected: tuple[str, ...],
        body: object = None,
        timeout: float = _TIMEOUT,
    ) -> dict[str, Any]:
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        content = None if body is None else json.dumps(body)
        try:
            with closing(self._connection(timeout)) as connection:
                headers["Content-Type"] = "application/json"
                connection.request(method, f"/api/v1/{route}", content, headers)
                response = connection.getresponse()
                status, answer = response.status, json.loads(response.read(_MAX_BYTES))
        except ssl.SSLCertVerificationError as error:
            problem = f"the certificate of {self.gateway} is not trusted: {error.verify_message}"
            raise RunError(f"{problem}; see --ca-file") from None
        except (ConnectionResetError, ssl.SSLError):
            other = "http" if self.tls else "https"
            raise RunError(f"{self.gateway} broke off; try {other}://{self.gateway}") from None
        except OSError as error:
            cause = error.strerror or error
            raise RunError(f"no gateway answers at {self.gateway}: {cause}") from None
        except (http.client.HTTPException, ValueError, RecursionError):
            status, answer = 0, None
        match answer:
            case dict() if status == 200 and all(key in answer for key in expected):
                return answer
            case {"problems": [*problems]} if status in _USER_ERRORS:
                raise InputError("\n".join(map(str, problems)))
            case {"problems": [*problems]}:
                raise RunError(f"the gateway at {self.gateway}: {'; '.join(map(str, problems))}")
        raise RunError(f"what answers at {self.gateway} is not a Loopwright gateway")

    def _connection(self, timeout: float) -> http.client.HTTPConnection:
        if self.tls:
            return http.client.HTTPSConnection(*self.gateway, timeout=timeout, context=self.tls)
        return http.client.HTTPConnection(*self.gateway, timeout=timeout)


def _quoted(name: str) -> str:
    return quote(name, safe="", errors="replace")
