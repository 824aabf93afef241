import math
import tracemalloc

import numpy as np
import pytest

from gateway.station.history.samples import MOST_BYTES, History
from tests.support.histories import add_to, history_of

ALWAYS = -math.inf, math.inf


def tenths(seconds, start=0.0):
    return start + 0.01 + np.arange(round(seconds * 10)) / 10


@pytest.mark.parametrize("loops", [1, 100, 1000, 10_000, 50_000])
def test_its_size_is_bounded_and_does_not_grow(loops):
    names, signals = [f"L{n}" for n in range(loops)], np.ones((4, loops))
    tracemalloc.start()
    try:
        history = History()
        history.arrange(names)
        at_first = tracemalloc.get_traced_memory()[0]
        for now in tenths(20):
            history.add(now, signals)
        at_last = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert at_first < MOST_BYTES + 100 * loops + 10_000  # the rest is the index of names
    assert at_last - at_first < 10_000
    assert len(history.between(names[-1], *ALWAYS).time) >= 2


def test_a_longer_look_back_is_served_from_a_coarser_ring():
    times = tenths(1000)
    history = history_of(times, times, most_bytes=3 * 600 * 21)
    for last, step, count in (50, 0.1, 500), (500, 1, 500), (900, 10, 90), (10**6, 10, 100):
        record = history.between("L", 1000 - last, 1000)
        assert (record.step, len(record.time)) == (step, count)
        assert np.diff(record.time) == pytest.approx(step)
        assert record.values[0] == pytest.approx(record.time)


def test_loops_that_stay_keep_their_past_through_a_reload():
    history = History(most_bytes=3 * 700 * 34)
    history.arrange(["gone", "stays"])
    for now in tenths(100):
        history.add(now, np.array([[-1, now], [-1, 50], [-1, 30], [1, 2]]))
    history.arrange(["stays", "new", "newer"])
    add_to(history, 3, tenths(2, start=100), 7)

    stays, new = (history.between(name, *ALWAYS) for name in ("stays", "new"))
    kept = stays.time < 100
    assert stays.time[0] < 1
    assert stays.values[0, kept] == pytest.approx(stays.time[kept])
    assert set(stays.modes) == {"auto"}
    assert new.time.min() > 100
    assert set(new.values[0]) == {7}


def test_silence_of_the_scan_process_is_a_gap():
    record = history_of([1.01, 1.11, 9.01], 46).between("L", *ALWAYS)
    assert list(record.modes) == ["auto", "auto", "", "auto"]
    assert np.isnan(record.values[:, 2]).all()


def test_an_outline_keeps_each_peak_gap_and_mode():
    times = tenths(600)
    pv, out, mode = np.zeros(6000), np.zeros(6000), np.full(6000, "auto", dtype="U8")
    pv[1234], pv[2345], out[3456], mode[4567] = 9, np.nan, -5, "fault"
    outline = history_of(times, pv, out=out, mode=mode).between("L", *ALWAYS).outline(100)
    assert len(outline.time) < 200
    assert set(times[[0, 1234, 2345, 3456, 4567, -1]]) <= set(outline.time)


def test_a_slow_loop_gives_one_sample_a_period():
    times = tenths(20)
    record = history_of(times, times // 2).between("L", *ALWAYS).once_in(2.0)
    assert (record.step, list(record.values[0])) == (2.0, list(range(10)))
