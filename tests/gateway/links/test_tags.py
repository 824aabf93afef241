"""No-value markers, frozen values and writing on change, over a real socket."""

import math
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from controllers import Mode
from gateway.scan import tag_io
from gateway.system.processes import running
from tests.support.bus import Bus
from tests.support.configs import holding, loop
from tests.support.devices import until
from tests.support.scans import Scans
from tests.support.virtual import load_text

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


@pytest.fixture
def clock(monkeypatch):
    """That of the tags alone."""
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(tag_io, "now", lambda: clock.now)
    return clock


@pytest.fixture
async def bus():
    async with Bus() as bus:
        bus.unit.put(0, 46), bus.unit.put(10, 30)
        bus.written = []
        bus.unit.on_write = lambda *write: bus.written.append(write)
        yield bus


@pytest.fixture
def start(tmp_path, bus):
    @asynccontextmanager
    async def start(*parts, device=""):
        plc = f'devices.plc = {{ url = "{bus.url}", timeout = 60{device} }}\n'
        gateway = Scans(load_text(tmp_path, plc + "".join(parts)))
        async with running(gateway.pool.run()):
            yield gateway

    return start


@pytest.mark.parametrize(
    ("keys", "words", "why"),
    [
        ('type = "INT", no_value = [32767, -32768]', [0x8000], "reads -32768"),
        ('type = "UINT", no_value = 0xFFFF, raw_range = [0, 65535], range = [0, 100]', [0xFFFF], "reads 65535"),
        ('type = "REAL", no_value = -999.9', [0xC479, 0xF99A], "reads -999.9"),
    ],
)  # fmt: skip
async def test_a_marker_is_bad_and_leaves_the_controller_untouched(start, bus, keys, words, why):
    async with start(
        loop(pv=f'{{ device = "plc", address = "40021", {keys} }}', setpoint=1)
    ) as plant:
        await plant.tick(2)
        before = bus.unit.get(10)
        bus.unit.memory.update({("holding", 20 + at): word for at, word in enumerate(words)})
        await plant.tick(5)
        assert plant.mode() == ("fault", f"pv loops.L.pv is bad: {why}, which means no value")
        bus.unit.put(20, 0)
        await plant.tick(2)
    assert (plant.mode()[0], bus.unit.get(10)) == ("auto", before + 0.5)


async def test_a_value_that_freezes_is_bad_until_it_moves(start, bus, clock):
    async with start(loop(pv=holding(0, more=', frozen_after = "30s"'))) as plant:
        for pv, seconds, mode in [
            (46, 0, "auto"),
            (46, 29, "auto"),
            (47, 29, "auto"),
            (47, 29, "auto"),
            (math.nan, 1, "fault"),
            (47, 1, "fault"),
        ]:
            bus.unit.put(0, pv)
            clock.now += seconds
            await plant.tick()
            assert plant.mode()[0] == mode
        assert plant.mode()[1] == "pv loops.L.pv is bad: unchanged for 30s"
        bus.unit.put(0, 47.01)
        await plant.tick()
        assert plant.mode()[0] == "auto"


async def test_a_device_whose_heartbeat_stops_is_not_believed(start, bus, clock):
    beat = 'tags.beat = { device = "plc", address = "40003", type = "WORD", frozen_after = 3 }\n'
    async with start(beat, loop(), device=', peer_heartbeat = "beat"') as plant:
        await plant.tick()
        clock.now += 4
        bus.unit.requests.clear()
        await plant.tick()
        why = "pv loops.L.pv is bad: the device's heartbeat beat is bad: unchanged for 3s"
        assert plant.mode() == ("fault", why)
        assert bus.unit.requests == [(3, 0, 3), (3, 10, 2)]
        bus.unit.memory["holding", 2] += 1
        await plant.tick()
        assert plant.mode()[0] == "auto"


async def test_steps_smaller_than_the_deadband_add_up_while_every_heartbeat_goes_out(start, bus):
    beat = '{ heartbeat = { device = "plc", address = "40031", type = "uint16", refresh = "1h" } }'
    async with start(
        loop(out=holding(10, more=", deadband = 1.2"), setpoint=47, handshake=beat)
    ) as plant:
        valve = []
        for _ in range(12):
            await plant.tick()
            valve.append(bus.unit.get(10))
    assert valve == [30] * 3 + [31.5] * 3 + [33] * 3 + [34.5] * 3
    assert [start for _, start, _ in bus.written].count(10) == 4
    beats = [words[0] for _, start, words in bus.written if start == 30]
    assert len(beats) >= 11
    assert set(np.diff(beats)) == {1}
    assert plant.mode() == ("auto", None)


async def test_a_deadband_hides_neither_a_manual_move_nor_the_end_of_on_fault(start, bus):
    out = holding(10, more=", deadband = 1.2")
    async with start(loop(out=out, out_rate=1, on_fault=29.5, mode='"manual"')) as plant:
        bank = plant.scans[0].program.bank
        await plant.tick(2)
        bank.set_output("L", 30.5)
        await plant.tick(2)
        assert bus.unit.get(10) == 30.5
        bank.set_mode("L", Mode.AUTO)
        bus.unit.put(0, math.nan)
        await plant.tick(2)
        assert bus.unit.get(10) == 29.5
        count = len(bus.written)
        await plant.tick(3)
    assert len(bus.written) == count


@pytest.mark.parametrize(
    "event", ["nothing", "refresh", "limit", "reboot", "refusal", "someone else"]
)
async def test_when_a_value_inside_the_deadband_is_written(start, bus, clock, event):
    async with start(loop(out=holding(10, more=', deadband = 1, refresh = "10s"'))) as plant:
        link, writer = plant.links["plc"], plant.scans[0].program.writer
        await link.tried.wait()

        async def write(value):
            return (await writer.write(np.array([value]), math.inf))[0]

        assert [await write(value) for value in (0.5, 0.5, 0.75)] == [0.5] * 3
        clock.now += 10 if event == "refresh" else 9
        if event == "reboot":
            link.connection().fail("rebooted")
            await until(lambda: link.connections == 2)
        elif event == "refusal":
            bus.unit.refuse = lambda *_: 6
            assert math.isnan(await write(0.25 + 2))
            bus.unit.refuse = lambda *_: None
        elif event == "someone else":
            await write(math.nan)
        value = 0 if event == "limit" else 0.25
        assert await write(value) == bus.unit.get(10) == (0.5 if event == "nothing" else value)


async def test_a_setpoint_that_reverts_is_refreshed(start, bus, clock):
    async with start(loop(out=holding(10, more=', refresh = "10s"'), mode='"manual"')) as plant:
        await plant.tick(3)
        bus.unit.put(10, 0)
        await plant.tick()
        assert bus.unit.get(10) == 0
        clock.now += 10
        await plant.tick()
    assert bus.unit.get(10) == 30


async def test_a_slow_line_skips_ticks_and_builds_no_backlog(start, bus):
    async with start(loop(period='"10ms"'), device=', pause = "20ms"') as plant:
        (scan,) = plant.scans
        async with running(scan.run()):
            await until(lambda: scan.cycles == 5)
            assert scan.overruns >= 16
            assert len(bus.unit.requests) <= 1 + 3 * (scan.cycles + 1)
