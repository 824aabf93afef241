"""Wood and Berry's column, against their model in minutes."""

import math

import pytest

from sim_plants import Column

# For the top and the bottom: the gain, the time constant and the dead time.
ELEMENTS = {
    "reflux": [(12.8, 16.7, 1), (6.6, 10.9, 7)],
    "steam": [(-18.9, 21, 3), (-19.4, 14.4, 3)],
    "feed": [(3.8, 14.9, 8.1), (4.9, 13.2, 3.4)],
}


@pytest.mark.parametrize("flow", ELEMENTS)
def test_a_step_of_each_flow(flow):
    column = Column()
    column.write(flow, 0.1)
    for tick in range(1, 150):
        column.advance(45)
        expected = [
            0.1 * gain * (1 - math.exp(-max(0.75 * tick - dead, 0) / lag))
            for gain, lag, dead in ELEMENTS[flow]
        ]
        assert [column.values["top"], column.values["bottom"]] == pytest.approx(expected)
