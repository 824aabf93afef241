"""Asks a running gateway about its loops."""

import http.client
import json
from contextlib import closing
from typing import Any

from gateway.errors import RunError
from gateway.notation import Endpoint

_TIMEOUT = 30.0
_MAX_BYTES = 64 * 2**20


def fetch_loops(gateway: Endpoint) -> dict[str, Any]:
    """The answer of `GET /api/v1/loops`. Raises RunError."""
    try:
        with closing(http.client.HTTPConnection(*gateway, timeout=_TIMEOUT)) as connection:
            connection.request("GET", "/api/v1/loops")
            answer = json.loads(connection.getresponse().read(_MAX_BYTES))
    except OSError as error:
        raise RunError(f"no gateway answers at {gateway}: {error.strerror or error}") from None
    except (http.client.HTTPException, ValueError):
        answer = None
    match answer:
        case {"loops": list(), "decouplers": list(), "devices": list(), "bad_tags": dict()}:
            return dict(answer)
        case {"problems": [str(problem), *_]}:
            raise RunError(f"the gateway at {gateway} is not well: {problem}")
    raise RunError(f"what answers at {gateway} is not a Loopwright gateway")
