import subprocess
import sys

import numpy as np
import pytest

from benchmarks.speed.growth import growth

# In a process of its own, as other tests fill the cache. It prints the heap's growth in bytes.
ASSESSING = """
import ctypes, sys
import numpy as np
from controllers.health.assess import assess_loop
from gateway.station.buffer_cache import fill_buffer_cache

class Mallinfo(ctypes.Structure):
    _fields_ = [("before", ctypes.c_size_t * 7), ("in_use", ctypes.c_size_t), ("after", ctypes.c_size_t * 2)]

mallinfo = ctypes.CDLL(None).mallinfo2
mallinfo.restype = Mallinfo
time, steady = np.arange(1024.0), np.full(1024, 50.0)
assess_loop(time, steady, steady, steady)
if sys.argv[1] == "True":
    fill_buffer_cache()
before = mallinfo().in_use
for length in range(500, 1024, 4):
    assess_loop(time[:length], steady[:length], steady[:length], steady[:length])
print(mallinfo().in_use - before)
"""


def test_records_of_new_lengths_take_no_more_memory_once_the_cache_is_full():
    unfilled, filled = (
        int(subprocess.check_output([sys.executable, "-c", ASSESSING, str(fill)]))
        for fill in (False, True)
    )
    assert unfilled > sum(range(500, 1024, 4))  # at least one mask of each length
    assert filled < unfilled / 10


SECONDS = np.arange(600)


@pytest.mark.parametrize(
    ("extra", "met"),
    [
        (1.3e6 * (SECONDS > 300), True),
        (5e6 * (SECONDS % 10 == 9), True),
        (100 * 50 * SECONDS, False),
    ],
    ids=["one step", "passing peaks", "100 bytes a tick"],
)
def test_the_benchmark_tells_a_leak_from_a_step_or_a_peak(extra, met):
    assert growth("", (210e6 + extra).tolist()).met is met
