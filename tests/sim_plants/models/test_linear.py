"""The heater, the motor, the sopdt plant, and any other model."""

import numpy as np
import pytest
from scipy import signal, special

from controllers import parse_model
from sim_plants import Heater, Motor, Signal, Sopdt
from sim_plants.models.linear import LinearPlant
from sim_plants.models.state_space import realise
from tests.support.simulators import simulated


def step_response(plant, times, size=0.5):
    (valve,), output = plant.valves, plant.measurements[0]
    plant.write(valve, plant.values[valve] + size)
    response = []
    for seconds in np.diff(times, prepend=0):
        plant.advance(seconds)
        response.append((plant.values[output.name] - output.initial) / size)
    return response


def plant_of(model):
    signals = ([Signal(name, "", -1, 1, 0, "")] for name in "uy")
    return LinearPlant("own", realise(parse_model(model)), *signals)


def test_the_heater_follows_its_reference_step():
    response = step_response(Heater(), [1.93, 5, 10, 50, 100, 500, 2000])
    assert response == pytest.approx([0, 9.147, 13.855, 26.908, 33.304, 47.345, 55.924], abs=2e-3)


def test_half_an_order_follows_the_closed_form_over_eight_decades():
    times = np.logspace(-3, 5, 17)
    exact = 1 - special.erfcx(np.sqrt(times) / 3)
    assert step_response(plant_of("1/(3*s^0.5+1)"), times) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        "1/(0.8*s^2.2+0.5*s^0.9+1)",
        "(2*s^0.6+1)*exp(-0.33*s)/(5*s^1.3+s^0.6+2)",
        "1/s^0.7",
        "(s^0.5+2)/(3*s^0.5+1)",
    ],
)
def test_any_orders_agree_with_the_inverse_laplace_transform(model):
    times = [0.5, 1, 2, 5, 10, 20]
    exact = parse_model(model).step_response(times)
    assert step_response(plant_of(model), times) == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize(
    ("plant", "system", "dead_time", "end"),
    [
        (Motor(), ([1.415], [0.006466, 0.09387, 0.1956, 1]), 0, 10),
        (Sopdt(), ([0.5], [10, 7, 1]), 1, 40),
        (plant_of("(1-2*s)*exp(-0.05*s)/(s*(s+1))"), ([-2, 1], [1, 1, 0]), 0.05, 10),
    ],
    ids=["motor", "sopdt", "integrating"],
)
def test_whole_orders_and_dead_times_are_exact(plant, system, dead_time, end):
    times = np.linspace(0, end, 26)
    exact = signal.step(system, T=times)[1]
    assert step_response(plant, times + dead_time) == pytest.approx(exact, abs=1e-7)


def test_a_high_order_keeps_its_precision():
    times = np.linspace(0, 1500, 16)
    exact = special.gammainc(12, times / 43)
    assert step_response(plant_of("1/(43*s+1)^12"), times) == pytest.approx(exact, abs=1e-7)


def test_a_dead_time_that_no_step_divides_is_exact_for_moving_inputs():
    plant, inputs = plant_of("exp(-0.25*s)/s"), [1, -0.5, 0.3, 0, 0.7, 0]
    for value in inputs:
        plant.write("u", value)
        plant.advance(0.1)
    assert plant.values["y"] == pytest.approx(0.1 * sum(inputs[:3]) + 0.05 * inputs[3], abs=1e-12)


def test_disturbances_and_the_gain():
    plant = Sopdt()
    plant.start_with({"valve": 54, "valve_disturbance": 6, "gain": 1.5, "level_disturbance": -1})
    plant.advance(1000)
    assert plant.values["level"] == pytest.approx(50 + 0.5 * 1.5 * 10 - 1)


def closed_loop(folder, plant, tag, loop, keys, size, seconds, tolerance):
    rest = {"temperature": 40, "speed": 4.245, "level": 50}[tag]
    return simulated(
        folder,
        f"""
        plant = "{plant}"
        duration = {seconds + 0.1}
        loops.{loop} = {{ {keys} }}
        events = [{{ at = 0.1, set = {{ {tag}_setpoint = {rest + size} }} }}]
        [[expect]]
        tag = "{tag}"
        from = 0.1
        settling_time = 0
        tolerance = {tolerance * size}
        overshoot = 0
        """,
    )


@pytest.mark.slow
def test_the_heater_under_the_newton_tuning(tmp_path):
    gains = "kp = -0.00293395, ki = 0.01030466, kd = 0.05335501, lambda = 0.9, mu = 0.5"
    keys = f'period = "10ms", controller = {{ kind = "fopid", {gains}, d_weight = 1 }}'
    trace = closed_loop(tmp_path, "heater", "temperature", "TIC-301", keys, 1, 100, 1).trial.trace()
    found = np.interp([5, 10, 20, 30, 40, 60, 100], trace["time"] - 0.1, trace["temperature"] - 40)
    assert found == pytest.approx([0.321, 0.611, 1.031, 1.155, 1.117, 1.012, 1.006], abs=0.002)


def test_the_motor_under_the_localization_pid(tmp_path):
    """A trough lies at 0.9501, so the 5 % settling time of 5.3 s hangs on the fourth digit."""
    keys = 'period = "5ms", controller = { kind = "localization", c = 3, k = 0.1, t = 0.6 }'
    trace = closed_loop(tmp_path, "motor", "speed", "SIC-501", keys, 1, 7, 1).trial.trace()
    opened = np.polymul([0.6, 1, 0], [0.006466, 0.09387, 0.1956, 1])
    closed = [0.1415 * 9], np.polyadd(opened, 0.1415 * np.array([1, 6, 9]))
    response = trace["speed"][20:] - 4.245
    assert response == pytest.approx(signal.step(closed, T=trace["time"][:-20])[1], abs=0.003)
    assert response.max() == pytest.approx(1.057, abs=0.002)


@pytest.mark.parametrize(
    ("plant", "controller", "period", "seconds", "settling", "overshoot"),
    [
        ("motor", 'kind = "pid", kp = 0.38, ki = 2, kd = 0.1762, tf = 0.01', 0.002, 4, 1.58, 3.1),
        ("sopdt", 'kind = "pid", kp = 6.7449, ki = 1.2466, kd = 8.5105', 0.005, 14, 9.2, 12.5),
    ],
)
@pytest.mark.slow
def test_closed_loops_settle_as_recomputed(
    tmp_path, plant, controller, period, seconds, settling, overshoot
):
    tag, loop = ("speed", "SIC-501") if plant == "motor" else ("level", "LIC-601")
    keys = f"period = {period}, controller = {{ {controller}, d_weight = 1 }}"
    result = closed_loop(tmp_path, plant, tag, loop, keys, 0.02, seconds, 0.05)
    found = {verdict.measure: verdict.value for verdict in result.verdicts}
    assert found["settling_time"] == pytest.approx(settling, rel=0.03)
    assert found["overshoot"] == pytest.approx(overshoot, abs=0.5)
