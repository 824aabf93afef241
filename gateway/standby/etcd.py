"""The few calls of etcd's v3 API that a group needs, through its JSON gateway."""

import asyncio
import json
import ssl
from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import aiohttp

from gateway.links.connection import describe, no_reply

Json = dict[str, Any]
Reply = TypeVar("Reply")

_NEXT_MEMBER_AFTER = 0.1
_REPLY_TIMEOUT = 2.0
_LARGEST_REPLY = 2**23


class EtcdError(Exception):
    """No usable answer. The request may have been carried out all the same."""


class Record(NamedTuple):
    value: bytes = b""
    modified: int = 0
    """The revision of its last change; 0 for a key that does not exist."""
    lease: int = 0


class Listing(NamedTuple):
    records: dict[str, Record]
    more: bool
    term: int
    """Rises with each election among etcd's members."""


class Lease(NamedTuple):
    id: int
    seconds: int
    """0 once it has run out."""
    term: int


def put(key: str, value: str, lease: int = 0) -> Json:
    return {"request_put": {"key": _packed(key), "value": _packed(value), "lease": lease}}


def unchanged(key: str, modified: int) -> Json:
    return {"key": _packed(key), "target": "MOD", "mod_revision": modified}


def held(key: str, lease: int) -> Json:
    return {"key": _packed(key), "target": "LEASE", "lease": lease}


class Etcd:
    """A request that is slow goes to the next member as well, so each must be safe to repeat."""

    def __init__(self, endpoints: Sequence[str], tls: ssl.SSLContext | None) -> None:
        self._endpoints = list(endpoints)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls or True), timeout=aiohttp.ClientTimeout()
        )

    async def aclose(self) -> None:
        await self._session.close()

    async def grant(self, seconds: int) -> Lease:
        return await self._call("lease/grant", {"TTL": seconds}, _lease)

    async def keep_alive(self, lease: int) -> Lease:
        return await self._call("lease/keepalive", {"ID": lease}, _lease)

    async def revoke(self, lease: int) -> None:
        await self._call("lease/revoke", {"ID": lease}, _term)

    async def read(self, prefix: str, *, after: str = "", newer: int = 0, most: int = 0) -> Listing:
        """The keys below `prefix`, in order, as a majority of etcd's members has them now."""
        request = {
            "key": _packed(after + "\0" if after else prefix),
            "range_end": _packed(prefix[:-1] + chr(ord(prefix[-1]) + 1)),
            "min_mod_revision": newer and newer + 1,
            "limit": most,
        }
        return await self._call("kv/range", request, _listing)

    async def change(self, conditions: Sequence[Json], puts: Sequence[Json]) -> None:
        """All or nothing. Only a read tells which, since a repetition may have come first."""
        await self._call("kv/txn", {"compare": conditions, "success": puts}, _term)

    async def _call(self, path: str, request: Json, parse: Callable[[Json], Reply]) -> Reply:
        """While etcd elects a leader, a request may hang that a later one would overtake."""
        endpoints, body = self._endpoints, json.dumps(request).encode()
        attempts: dict[asyncio.Task[Reply | EtcdError], str] = {}
        problems: dict[str, str] = {}
        try:
            for turn in range(round(_REPLY_TIMEOUT / _NEXT_MEMBER_AFTER)):
                url = endpoints[turn % len(endpoints)]
                attempts[asyncio.create_task(self._post(f"{url}/v3/{path}", body, parse))] = url
                done, _ = await asyncio.wait(
                    attempts, timeout=_NEXT_MEMBER_AFTER, return_when=asyncio.FIRST_COMPLETED
                )
                for attempt in done:
                    url = attempts.pop(attempt)
                    if not isinstance(reply := attempt.result(), EtcdError):
                        self._endpoints = [url, *(each for each in endpoints if each != url)]
                        return reply
                    problems[url] = str(reply)
                if not attempts and len(problems) == len(set(endpoints)):
                    break
        finally:
            for attempt in attempts:
                attempt.cancel()
        silent = no_reply(_REPLY_TIMEOUT)
        raise EtcdError("; ".join(f"{u}: {problems.get(u, silent)}" for u in sorted(endpoints)))

    async def _post(
        self, url: str, body: bytes, parse: Callable[[Json], Reply]
    ) -> Reply | EtcdError:
        try:
            async with self._session.post(url, data=body, allow_redirects=False) as response:
                text = bytearray()
                while len(text) < _LARGEST_REPLY and (part := await response.content.readany()):
                    text += part
        except aiohttp.ClientConnectorCertificateError as error:
            why = getattr(error.certificate_error, "verify_message", "")
            return EtcdError(f"its certificate is not trusted: {why}")
        except (aiohttp.ClientError, OSError) as error:
            return EtcdError(_explained(error, secure=url.startswith("https:")))
        try:
            reply = json.loads(text)
            if refusal := reply.get("error") or reply.get("message"):
                words = refusal["message"] if isinstance(refusal, dict) else refusal
                return EtcdError(describe(EtcdError(words)))
            return parse(reply.get("result", reply))  # a keep-alive is a stream of one
        except Exception:  # whatever a reply of another shape raises
            return EtcdError(f"the reply (HTTP {response.status}) is not that of etcd 3.4 or later")


def _explained(error: Exception, *, secure: bool) -> str:
    if isinstance(cause := error.__cause__, ssl.SSLError):
        return f"TLS failed: {str(cause.reason).lower().replace('_', ' ')}"
    if secure and isinstance(error, aiohttp.ServerDisconnectedError):
        return "it hung up; does it take this gateway's certificate?"
    return describe(error)


def _packed(text: str) -> str:
    return b64encode(text.encode()).decode()


def _term(reply: Json) -> int:
    return int(reply["header"]["raft_term"])


def _lease(reply: Json) -> Lease:
    return Lease(int(reply["ID"]), max(int(reply.get("TTL", 0)), 0), _term(reply))


def _listing(reply: Json) -> Listing:
    records = {
        b64decode(each["key"]).decode(errors="replace"): Record(
            b64decode(each.get("value", "")), int(each["mod_revision"]), int(each.get("lease", 0))
        )
        for each in reply.get("kvs", ())
    }
    return Listing(records, bool(reply.get("more")), _term(reply))
