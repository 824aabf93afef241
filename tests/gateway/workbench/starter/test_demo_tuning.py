"""The configuration that `init` writes and `demo` runs, in virtual time."""

import numpy as np
import pytest
from scipy import signal

from gateway.workbench.demo.script import SUPERHEATER, TURBINE
from gateway.workbench.starter.template import starter_config
from sim_plants import Superheater, Turbine
from tests.support.virtual import Rig, load_text, settling_time

TURBINE_TAGS = {
    "FT-101": "flow",
    "TT-101": "temperature",
    "FV-101A": "warm_valve",
    "FV-101B": "cold_valve",
    "FIC-101-SP": "flow_setpoint",
    "TIC-101-SP": "temperature_setpoint",
}
SUPERHEATER_TAGS = {
    "TT-201": "inlet_temperature",
    "TT-202": "outlet_temperature",
    "TV-201": "spray_valve",
    "LOAD": "load",
    "TIC-202-SP": "outlet_setpoint",
}
PVS = {"FIC-101": "FT-101", "TIC-101": "TT-101", "TIC-202": "TT-202"}
SPEED = 25


class FastSuperheater(Superheater):
    def advance(self, seconds):
        super().advance(seconds * SPEED)


@pytest.mark.figure
@pytest.mark.parametrize(
    ("plant_type", "tags", "moves", "speed"),
    [(Turbine, TURBINE_TAGS, TURBINE, 1), (FastSuperheater, SUPERHEATER_TAGS, SUPERHEATER, SPEED)],
    ids=["turbine", "superheater"],
)
@pytest.mark.slow
def test_every_step_of_the_demo_settles_well_before_the_next(
    tmp_path, plant_type, tags, moves, speed
):
    plant = plant_type()
    config = load_text(tmp_path, starter_config(speed=SPEED))
    rig = Rig(config, {tag: (plant, name) for tag, name in tags.items()})
    for move in moves:
        before = plant.values[tags[move.tag]]
        plant.write(tags[move.tag], move.value)
        times, trace = rig.run(move.plant_seconds / speed)
        if move.loop:
            took = settling_time(times, (trace[PVS[move.loop]] - before) / (move.value - before))
            print(f"{move.story}: {took:.1f} s")
            assert took < min(30, 0.8 * times[-1])
        for loop, pv, bound in (("FIC-101", "TT-101", 0.05), ("TIC-101", "FT-101", 10)):
            if move.loop == loop:
                assert np.ptp(trace[pv]) < bound


def gain_margin(k1, kp, ki, period, late):
    """Of the sampled spray loop, whose write lands `late` samples after the read."""
    spray = np.polymul(np.polymul([1.69, 1], [1.82, 1]), [3.8, 1])
    num, den, _ = signal.cont2discrete(([-k1], spray), period, "zoh")
    z = np.exp(1j * period * np.linspace(0.05, 2, 20_000))
    law = kp + ki * period / 2 * (z + 1) / (z - 1)
    loop = law * np.polyval(num[0], z) / np.polyval(den, z) / z**late
    return 1 / abs(loop[np.argmax(np.unwrap(np.angle(loop)) < -np.pi)])


def spray_gain(load):
    return np.select([load <= 50, load <= 70, load <= 90], [-118.74, -73.6931, -48.9919], -40.6271)


def test_the_method_finds_the_thin_margins_of_the_thesis():
    margins = [gain_margin(spray_gain(load), 0.07, 0, 1e-3, 0) for load in (50, 70, 90, 100)]
    assert margins == pytest.approx([1.115, 1.796, 2.702, 3.258], rel=2e-3)


@pytest.mark.figure
@pytest.mark.parametrize("late", [0, 1])
@pytest.mark.parametrize("speed", [1, 7, SPEED, 50])
@pytest.mark.slow
def test_inner_spray_loop_has_a_gain_margin_of_two_at_every_load(tmp_path, speed, late):
    loops = load_text(tmp_path, starter_config(speed=speed)).loops
    inner = next(loop for loop in loops if loop.name == "TIC-201")
    margins = []
    for load in np.arange(50, 100.5, 0.5):
        share = np.interp(load, inner.schedule.at, inner.schedule.gain) / 100
        kp, ki = inner.law.kp * share, inner.law.ki / speed * share
        margins.append(gain_margin(spray_gain(load), kp, ki, inner.period * speed, late))
    print(f"least gain margin {min(margins):.2f}")
    assert min(margins) >= 2
