"""Johansson's quadruple tank, against his linear model."""

import control
import numpy as np
import pytest

from sim_plants import PLANTS
from tests.support.coupled_plants import TANK_SETTINGS, linear_tank

LEVELS, MOVE = ["level_1", "level_2", "level_3", "level_4"], 1e-4


def small_steps(name, period, count):
    """For a volt; by level, pump and time."""
    responses = np.zeros((4, 2, count + 1))
    for at, pump in enumerate(["pump_1", "pump_2"]):
        tank = PLANTS[name]()
        rest = dict(tank.values)
        tank.write(pump, rest[pump] + MOVE)
        for tick in range(1, count + 1):
            tank.advance(period)
            responses[:, at, tick] = [(tank.values[x] - rest[x]) / MOVE for x in LEVELS]
    return responses


@pytest.mark.parametrize(
    ("name", "relative_gain", "zero"),
    [("quadruple-tank", 1.400, -0.0174), ("quadruple-tank-nmp", -0.636, 0.0128)],
)
def test_small_moves_follow_the_linear_model(name, relative_gain, zero):
    period, count = 10, 120
    steps = small_steps(name, period, count)
    expected = control.step_response(linear_tank(name), np.arange(count + 1) * period).outputs
    assert steps[:2] == pytest.approx(expected, rel=1e-4, abs=1e-7)
    gains = steps[:2, :, -1]
    assert gains[0, 0] * np.linalg.inv(gains)[0, 0] == pytest.approx(relative_gain, abs=0.001)

    # The four levels are the states, so the steps give the sampled matrices.
    before = np.hstack([np.vstack([steps[:, j, :-1], np.eye(2)[:, [j] * count]]) for j in (0, 1)])
    fit = np.hstack([steps[:, j, 1:] for j in (0, 1)]) @ np.linalg.pinv(before)
    zeros = control.ss(fit[:, :4], fit[:, 4:], np.eye(2, 4), 0, period).zeros()
    assert np.log(zeros.real.max()) / period == pytest.approx(zero, abs=1e-4)


@pytest.mark.parametrize("name", TANK_SETTINGS)
def test_it_rests_runs_dry_and_spills(name):
    tank = PLANTS[name]()
    rest = [tank.values[each] for each in LEVELS]
    for volts, levels in (None, rest), (0, [0] * 4), (10, [10, 10]):
        if volts is not None:
            tank.start_with({"pump_1": volts, "pump_2": volts})
        tank.advance(400)
        assert [tank.values[x] for x in LEVELS[: len(levels)]] == pytest.approx(levels, abs=1e-4)


def test_a_level_goes_with_the_square_of_its_inflow():
    tank = PLANTS["quadruple-tank"]()
    rest, flow = tank.values["level_1"], 3 * (0.7 * 3.33 + 0.4 * 3.35)
    tank.write("inflow_1", -flow / 2)
    tank.advance(900)
    assert tank.values["level_1"] == pytest.approx(rest / 4)
