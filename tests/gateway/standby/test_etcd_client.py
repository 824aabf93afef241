"""The client against servers that are slow, absent, or no etcd at all."""

import asyncio
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from gateway.standby.etcd import Etcd, EtcdError
from tests.support.devices import closed_port

GRANTED = '{"header": {"raft_term": "4"}, "ID": "7", "TTL": "2"}'


def answering(text, status=200, **more):
    async def answer(_):
        return web.Response(text=text, status=status, **more)

    return answer


@asynccontextmanager
async def client_of(*handlers):
    """None stands for a member that is down."""
    async with AsyncExitStack() as stack:
        ports = [
            (await stack.enter_async_context(RawTestServer(handler))).port
            if handler
            else stack.enter_context(closed_port()).getsockname()[1]
            for handler in handlers
        ]
        async with aclosing(Etcd([f"http://127.0.0.1:{port}" for port in ports], None)) as etcd:
            yield etcd


async def test_members_that_are_down_or_hang_are_passed_over():
    asked = []

    async def hang(_):
        asked.append("hangs")
        await asyncio.Event().wait()

    async def grant(_):
        asked.append("answers")
        return web.Response(text=GRANTED)

    async with client_of(None, hang, grant) as etcd:
        assert await etcd.grant(2) == (7, 2, 4)
        asked.clear()
        await etcd.grant(2)
    assert asked[0] == "answers"


@pytest.mark.parametrize(
    ("handler", "words"),
    [
        (None, "Connection refused"),
        (answering("<html>", 404), r"HTTP 404\) is not that of etcd"),
        (answering("[1]"), "is not that of etcd"),
        (answering("[" * 100_000), "is not that of etcd"),
        (answering('{"header": {"raft_term": 1e999}, "ID": "7"}'), "is not that of etcd"),
        (answering("", 307, headers={"Location": "/"}), r"HTTP 307\) is not that of etcd"),
        (answering('{"error": "etcdserver: no\\nleader"}', 503), "etcdserver: no leader"),
        (answering('{"error": {"message": "stream ended"}}'), "stream ended"),
    ],
)
async def test_a_failure_names_the_member_and_the_cause(handler, words):
    async with client_of(handler) as etcd:
        with pytest.raises(EtcdError, match=rf"127\.0\.0\.1:\d+: .*{words}"):
            await etcd.grant(2)
