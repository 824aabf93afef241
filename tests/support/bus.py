"""Modbus units that can misbehave, on TCP or a serial line. Written from the specification."""

import asyncio
import os
import struct
import time
import tty
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 15: "coil"}


class Request(NamedTuple):
    function: int
    start: int
    count: int


class Unit:
    def __init__(self):
        self.memory = defaultdict(int)
        """By (table, offset)."""
        self.requests, self.times = [], []
        self.silent = self.ignores_writes = False
        self.refuse = lambda function, cells: None
        """Gives an exception code."""
        self.hold = None
        """A coroutine function that is awaited before each reply."""
        self.on_request = lambda: None
        self.on_read = lambda table, cells: None
        """Only for a read that is answered with data."""
        self.on_write = lambda table, start, values: None

    def put(self, offset, value, table="holding"):
        words = struct.unpack(">HH", struct.pack(">f", value))
        self.memory[table, offset], self.memory[table, offset + 1] = words

    def get(self, offset, table="holding"):
        words = self.memory[table, offset], self.memory[table, offset + 1]
        return struct.unpack(">f", struct.pack(">HH", *words))[0]

    @property
    def writes(self):
        return [request for request in self.requests if request.function > 4]

    def answer(self, pdu):
        function, start, field = struct.unpack_from(">BHH", pdu)
        count, table = 1 if function in (5, 6, 22) else field, TABLES.get(function, "holding")
        self.requests.append(Request(function, start, count))
        self.times.append(time.monotonic())
        cells = range(start, start + count)
        self.on_request()
        if self.silent:
            return None
        if code := self.refuse(function, cells):
            return bytes([function | 0x80, code])
        values = [self.memory[table, cell] for cell in cells]
        if function <= 4:
            self.on_read(table, cells)
        if function in (1, 2):
            data = sum(bit << at for at, bit in enumerate(values)).to_bytes(
                -(-count // 8), "little"
            )
            return bytes([function, len(data)]) + data
        if function in (3, 4):
            return struct.pack(f">BB{count}H", function, 2 * count, *values)
        if function == 15:
            values = [pdu[6 + at // 8] >> at % 8 & 1 for at in range(count)]
        elif function == 16:
            values = struct.unpack_from(f">{count}H", pdu, 6)
        elif function == 22:
            values = [values[0] & field | int.from_bytes(pdu[5:7]) & ~field]
        else:
            values = [{0: 0, 0xFF00: 1}[field] if function == 5 else field]
        self.on_write(table, start, values)
        if not self.ignores_writes:
            self.memory.update(
                ((table, at), value) for at, value in zip(cells, values, strict=True)
            )
        return pdu[:5] if function in (15, 16) else pdu


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


class Bus:
    """The framing is "tcp", "tcp-0" (every reply has the number 0), "rtu-over-tcp" or "rtu".

    Each unit answers in order. As through a converter, a late reply goes to the newest connection.
    """

    def __init__(self, framing="tcp", units=(1,)):
        self.framing, self.units = framing, {number: Unit() for number in units}
        self.unit = self.units[units[0]]
        self.connections = self.open = self.most_open = 0
        self.unplugged = False
        self.garble = lambda frame: frame
        self._turns = {number: asyncio.Lock() for number in units}
        self._tasks, self._writers, self._send = set(), set(), None

    async def __aenter__(self):
        if self.framing == "rtu":
            self._ends = os.openpty()
            tty.setraw(self._ends[1])
            self.url = f"modbus-rtu://{os.ttyname(self._ends[1])}"
            self._send, source = lambda data: os.write(self._ends[0], data), asyncio.StreamReader()
            feed = lambda: source.feed_data(os.read(self._ends[0], 512))  # noqa: E731
            asyncio.get_running_loop().add_reader(self._ends[0], feed)
            self._spawn(self._listen(source))
        else:
            self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
            self.port = self._server.sockets[0].getsockname()[1]
            scheme = "modbus-rtu-over-tcp" if "rtu" in self.framing else "modbus-tcp"
            self.url = f"{scheme}://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *_):
        if self.framing == "rtu":
            asyncio.get_running_loop().remove_reader(self._ends[0])
            for end in self._ends:
                os.close(end)
        else:
            self._server.close()
            self.unplug()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def unplug(self):
        self.unplugged = True
        for writer in self._writers:
            writer.close()

    def _spawn(self, work):
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    def _accept(self, source, writer):
        self.connections += 1
        if self.unplugged:
            writer.close()
        else:
            self._writers.add(writer)
            self._send = lambda data: writer.is_closing() or writer.write(data)
            self._spawn(self._serve(source, writer))

    async def _serve(self, source, writer):
        self.open += 1
        self.most_open = max(self.most_open, self.open)
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                await self._listen(source)
        finally:
            self.open -= 1
            self._writers.discard(writer)
            writer.close()

    async def _listen(self, source):
        while True:
            if "rtu" in self.framing:
                number, frame = None, await source.readexactly(8)
                more = {15: frame[6] + 1, 16: frame[6] + 1, 22: 2}.get(frame[1], 0)
                frame += await source.readexactly(more)
                body = frame[:-2]
                assert frame[-2:] == crc(body)
            else:
                number, _, length = struct.unpack(">HHH", await source.readexactly(6))
                body = await source.readexactly(length)
            if body[0] in self.units and (reply := self.units[body[0]].answer(body[1:])):
                self._spawn(self._reply(number, body[:1] + reply))

    async def _reply(self, number, body):
        async with self._turns[body[0]]:
            if hold := self.units[body[0]].hold:
                await hold()
            if number is None:
                self._send(self.garble(body + crc(body)))
            else:
                head = struct.pack(">HHH", number * (self.framing == "tcp"), 0, len(body))
                self._send(self.garble(head + body))
