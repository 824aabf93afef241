import asyncio
import socket
import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from gateway.ipc import keeper
from gateway.ipc.channel import pack


@pytest.fixture
async def serve(monkeypatch):
    """Gives the station's end of the pipes, and a way to serve it."""
    monkeypatch.setattr(keeper, "_SILENCE", 0.05)
    ours, station = socket.socketpair()
    requests, replies = await asyncio.open_connection(sock=ours)

    async def serve(answer):
        async with asyncio.TaskGroup() as answers:
            await keeper._serve(SimpleNamespace(stdout=requests, stdin=replies), 0, answer, answers)

    with station, closing(replies):
        station.sendall(pack(1, "first"))
        yield station, serve


async def test_a_pause_of_the_scan_process_is_not_held_against_the_station(serve):
    (station, serve), answered = serve, []

    def pause():
        station.sendall(pack(2, "second"))
        station.shutdown(socket.SHUT_WR)
        time.sleep(0.15)

    async def answer(request, _):
        answered.append(request)
        if request == "first":
            pause()

    await serve(answer)
    assert answered == ["first", "second"]


async def test_a_station_that_falls_silent_is_given_up(serve):
    with pytest.RaisesGroup(TimeoutError):
        await serve[1](lambda *_: asyncio.sleep(0))
