"""Prints the processor times that the manual quotes. Only the results are asserted."""

import json
from time import process_time

import numpy as np
import pytest

from controllers import assess_loop
from tests.support.plant_loops import PROCESSES, random_loop
from tests.support.simulators import invoke

pytestmark = [pytest.mark.slow, pytest.mark.figure]


def test_identify_on_long_files(tmp_path):
    for count in (100, 10_000, 100_000, 1_000_000):  # the first pays for the imports
        time = np.arange(count) * 1000 / count
        y = 2 - 2 * np.exp(-np.maximum(time - 120, 0) / 100)
        y += np.random.default_rng(0).normal(0, 0.01, count)
        np.savetxt(tmp_path / "long.csv", np.column_stack([time, time >= 100, y]), "%.4f", ",")
        start = process_time()
        found = json.loads(invoke("identify", tmp_path / "long.csv", "--json").stdout)
        print(f"{count:,} rows: {process_time() - start:.1f} s")
        assert (found["kind"], found["gain"]) == ("fopdt", pytest.approx(2, rel=0.01))


def test_loop_health_on_2000_samples():
    loops = [random_loop(n, p, "drift", n % 2, samples=2000) for n in range(20) for p in PROCESSES]
    start = process_time()
    found = [assess_loop(loop.time, loop.pv, loop.out, loop.setpoint) for loop in loops]
    print(f"{1000 * (process_time() - start) / len(loops):.1f} ms a loop")
    assert all(health.judged for health in found)
