import sys
from contextlib import closing

import pytest

from gateway.scan.timer import PortableClock, Ticker, TimerFdClock


class VirtualClock:
    def __init__(self):
        self.time, self.oversleep = 100.0, 0.0

    def now(self):
        return self.time

    async def sleep_until(self, deadline):
        self.time = max(self.time, deadline) + self.oversleep


async def test_deadlines_are_absolute():
    clock = VirtualClock()
    ticker, clock.oversleep = Ticker(0.1, clock), 0.003
    for expected in range(1000):
        assert await ticker.wait() == expected
        assert clock.time == pytest.approx(100.003 + expected * 0.1)
        clock.time += 0.04
    assert ticker.skipped == 0


async def test_a_long_cycle_skips_ticks_and_makes_none_up():
    clock = VirtualClock()
    ticker = Ticker(1.0, clock)
    await ticker.wait()
    clock.time += 3.5
    assert [(await ticker.wait(), clock.time) for _ in range(2)] == [(4, 104), (5, 105)]
    assert ticker.skipped == 3


async def test_a_pause_while_asleep_gives_one_tick_and_no_burst():
    clock = VirtualClock()
    ticker = Ticker(1.0, clock)
    await ticker.wait()
    clock.oversleep = 60.25
    assert await ticker.wait() == 61
    clock.oversleep = 0
    assert (await ticker.wait(), clock.time, ticker.skipped) == (62, 162, 60)


@pytest.mark.parametrize("kind", [PortableClock, *[TimerFdClock] * (sys.platform == "linux")])
async def test_real_clocks_do_not_wake_early(kind):
    with closing(kind()) as clock:
        for delay in (-1, 0.001, 0.02):
            deadline = clock.now() + delay
            await clock.sleep_until(deadline)
            assert clock.now() >= deadline - 1e-6
