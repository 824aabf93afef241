"""Reloads and changes that arrive while a write is under way."""

import asyncio

import pytest

from controllers import Mode
from gateway.links.modbus.link import ModbusLink
from tests.support.configs import holding, loop, written

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


def quick(name="L", **changes):
    return loop(name, **({"period": 0.01, "controller": '{ kind = "pid", kp = 1 }'} | changes))


class Queue:
    """Holds up a scan's next write, as a busy serial line would."""

    def __init__(self, desk):
        (scan,) = desk.gateway.scans.values()
        self.reached, self.free = asyncio.Event(), asyncio.Event()
        self._write, scan.program.writer.write = scan.program.writer.write, self._write_later

    async def _write_later(self, values, *rest):
        self.reached.set()
        await self.free.wait()
        return await self._write(values, *rest)


@pytest.mark.parametrize("stays", ["", quick("M", out=holding(12))], ids=["alone", "not alone"])
async def test_a_loop_that_changes_scans_reads_back_its_last_write(tmp_path, plc, operate, stays):
    async with operate(written(tmp_path, plc, quick(mode='"manual"'), stays)) as desk:
        queue = Queue(desk)
        await desk.change(output=70.0)
        await queue.reached.wait()
        written(tmp_path, plc, quick(mode='"manual"', period=0.02), stays)
        await desk.reload("desk")
        await asyncio.sleep(0.1)  # time for the new scan to go wrong
        queue.free.set()
        await desk.cycles()
    assert plc.floats_written(10)[-1] == 70


async def test_off_is_acknowledged_after_the_last_write(tmp_path, plc, operate):
    async with operate(written(tmp_path, plc, quick())) as desk:
        await (queue := Queue(desk)).reached.wait()
        asyncio.get_running_loop().call_later(0.05, queue.free.set)
        await desk.change(mode=Mode.OFF)
        plc.put(10, 70)  # as a script would, once the valve is free
        await desk.cycles()
    assert plc.get(10) == 70


async def test_a_scan_does_not_wait_for_a_link_that_is_gone(tmp_path, plc, operate, monkeypatch):
    closed, keep_connected = asyncio.Event(), ModbusLink.keep_connected

    async def close_slowly(link):
        try:
            await keep_connected(link)
        finally:
            await closed.wait()

    monkeypatch.setattr(ModbusLink, "keep_connected", close_slowly)
    async with operate(written(tmp_path, plc, quick())) as desk:
        for timeout in 59, 58:  # the first of these links never starts
            written(tmp_path, plc, quick(), timeout=timeout)
            await desk.reload("desk")
        closed.set()
        await desk.cycles()
        assert desk.mode() == (Mode.AUTO, None)
