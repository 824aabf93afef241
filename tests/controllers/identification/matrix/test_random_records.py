"""Seeded tests of random processes, against their truth."""

import time
from collections import Counter

import pytest

from controllers import ProcessMatrix
from tests.support.records import error_of, random_record


def tally(record):
    found, counts = record.identify(), Counter()
    printed = ProcessMatrix.parse(found.model.texts())
    for i, row in enumerate(found.elements):
        for j, element in enumerate(row):
            true, sure = record.plant[i, j], not element.doubts
            error = error_of(printed[i, j], true, record.unit)
            low, high = element.intervals["gain"]
            facts = {"zeros": True, "found as 0": error == 0, "zeros marked": not sure}
            if true:
                facts = {
                    "elements": True,
                    "found": bool(element.model),
                    "within 10 %": error < 0.1,
                    "marked": not sure,
                    "over 10 % unmarked": sure and error > 0.1,
                    "over 20 % unmarked": sure and error > 0.2,
                    "gain in its interval": low <= true.gain <= high,
                }
            counts.update({name: int(holds) for name, holds in facts.items()})
    return counts


@pytest.mark.parametrize("seed", range(4))
def test_a_few(seed):
    counts = tally(random_record(seed, shape=(1, 2)))
    assert counts["elements"]
    assert counts["over 10 % unmarked"] == 0
    assert counts["found as 0"] == counts["zeros"]


@pytest.mark.slow
@pytest.mark.figure
@pytest.mark.timeout(1200)
def test_a_hundred():
    by_noise = {"white": Counter(), "slow": Counter()}
    for record in map(random_record, range(100, 200)):
        by_noise["slow" if record.slow else "white"].update(tally(record))
    print(*(f"{noise} noise: {dict(counts)}" for noise, counts in by_noise.items()), sep="\n")
    for counts in by_noise.values():
        assert counts["within 10 %"] > 0.85 * counts["elements"]
        assert counts["gain in its interval"] > 0.85 * counts["elements"]
        assert counts["over 20 % unmarked"] < 0.01 * counts["elements"]
        assert counts["found as 0"] > 0.97 * counts["zeros"]


@pytest.mark.slow
@pytest.mark.figure
@pytest.mark.timeout(600)
def test_eight_by_eight():
    record, start = random_record(0, shape=(8, 8)), time.process_time()
    counts = tally(record)
    print(f"{record.pattern}: {time.process_time() - start:.0f} s, {dict(counts)}")
    assert counts["over 20 % unmarked"] == 0
    assert counts["within 10 %"] > 0.75 * counts["elements"]


@pytest.mark.slow
def test_wrong_dead_times_that_prop_each_other_up():
    record = random_record(2, shape=(8, 8))
    one = record._replace(plant=record.plant.select([4], range(8)), outputs=record.outputs[4:5])
    assert tally(one)["within 10 %"] == 8


@pytest.mark.slow
def test_slow_noise_does_not_swallow_one_element_after_another():
    assert tally(random_record(26, shape=(1, 8)))["found"] == 7
