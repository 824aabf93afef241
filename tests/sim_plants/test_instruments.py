import math

import numpy as np
import pytest
from scipy import signal

from sim_plants import Sopdt, Turbine
from sim_plants.dcs import Unit
from sim_plants.instruments import Sensor, Stem, Valve


def readings(unit, name, count):
    values = []
    for _ in range(count):
        unit.advance(100_000)
        values.append(unit.read(name))
    return np.array(values)


def test_noise_has_its_deviation_and_leaves_the_truth_alone():
    unit = Unit(Sopdt(), {"level": Sensor(noise=0.5)})
    values = readings(unit, "level", 4000)
    assert (values.mean(), values.std()) == pytest.approx((50, 0.5), abs=0.03)
    assert unit.plant.values["level"] == 50


def test_noise_depends_on_the_seed_and_on_no_other_sensor():
    def flow(seed, **others):
        return list(readings(Unit(Turbine(), others | {"flow": Sensor(5)}, seed=seed), "flow", 5))

    assert flow(1) == flow(1, temperature=Sensor(1)) != flow(2)


def test_resolution():
    unit = Unit(Sopdt(), {"level": Sensor(resolution=0.25)})
    unit.write("valve", 52)
    assert sorted(set(readings(unit, "level", 400))) == [50, 50.25, 50.5, 50.75, 51]


def test_a_valve_lag_is_one_more_pole():
    unit = Unit(Sopdt(), {"valve": Valve(lag=3)})
    unit.write("valve", 51)
    unit.advance(1_000_000)
    assert unit.read("valve_position") == pytest.approx(51 - math.exp(-1 / 3))
    exact = signal.step(([0.5], np.polymul([10, 7, 1], [3, 1])), T=np.arange(201) / 10)[1]
    assert readings(unit, "level", 200) - 50 == pytest.approx(exact[1:], abs=1e-4)


def positions(valve, commands):
    stem = Stem(valve, 50)
    return [(stem.move(command, 1), stem.position)[1] for command in commands]


def test_the_rate_limit():
    assert positions(Valve(rate=4), [60, 60, 60, 60, 50]) == [54, 58, 60, 60, 56]


def test_stiction_sticks_and_slips():
    commands = [51, 52, 53, 54, 56, 54, 53]
    assert positions(Valve(stiction=2), commands) == [50, 50, 53, 53, 56, 56, 53]
    assert positions(Valve(stiction=2, friction=2), commands) == [50, 50, 51, 52, 54, 54, 54]
