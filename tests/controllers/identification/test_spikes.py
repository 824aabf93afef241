import numpy as np
import pytest

from controllers.identification.spikes import without_spikes
from tests.support.records import noise, steps

TIME = np.arange(400.0)
STEP = steps(TIME, (100, 5))
NOISE = noise(np.random.default_rng(0), len(TIME))


@pytest.mark.parametrize("rows", [[0], [399], [100], [200, 201, 202], [5, 50, 150, 250, 350]])
@pytest.mark.parametrize("value", [0, -9999, 1e30])
@pytest.mark.parametrize("level", [0, 0.1])
def test_they_become_bad_samples(rows, value, level):
    y = 50 + 5 * np.tanh(TIME / 100) + STEP + level * NOISE
    y[rows] = value
    signals, (note,) = without_spikes(TIME, {"u": STEP}, {"y": y})
    assert np.flatnonzero(np.isnan(signals["y"])).tolist() == rows
    assert f"{value:g} at {rows[0]} s" in note
    assert note.endswith("and 2 more") == (len(rows) == 5)


@pytest.mark.parametrize(
    ("u", "y"),
    [
        (STEP, STEP),
        (STEP, NOISE),
        (STEP, np.round(STEP / 5 + 0.2 * NOISE)),
        (STEP, STEP * (1 + 3 * np.exp(-np.abs(TIME - 100) / 2)) + 0.01 * NOISE),
        (STEP + 5 * (TIME == 200), STEP + 5 * (TIME == 203) + 0.01 * NOISE),
        (1.0 * (TIME == 200), 1.0 * (TIME == 203) + 0.001 * NOISE),
        (np.nan * STEP, np.nan * STEP),
    ],
    ids=["a step", "noise", "flicker", "a lead", "a pulse", "only a pulse", "no good sample"],
)
def test_what_a_process_does_stays(u, y):
    signals, notes = without_spikes(TIME, {"u": u}, {"y": y})
    np.testing.assert_array_equal([signals["u"], signals["y"]], [u, y])
    assert notes == []
