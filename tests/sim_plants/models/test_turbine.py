import numpy as np
import pytest

from sim_plants import Turbine
from tests.support.virtual import Rig, load_text

TIMES = [1, 2, 5, 10, 20, 50]
MILD = "kp = 1, ki = 0.1, kd = 1, lambda = 0.99, mu = 0.99"
FLOW = "kp = 50, ki = 10, kd = 20, lambda = 0.9, mu = 0.8, tf = 0.02"
TEMPERATURE = "kp = 30, ki = 40, kd = 10, lambda = 0.9, mu = 0.5"


def decoupled(folder, gains, period):
    plant = Turbine()
    tags = "\n".join(
        f'{name} = {{ device = "dcs", address = "s={name}" }}' for name in plant.values
    )
    loops = "".join(
        f"""
        [loops.{name}-loop]
        period = {period}
        pv = "{name}"
        setpoint = "{name}_setpoint"
        mode = "auto"
        action = "reverse"
        controller = {{ kind = "fopid", {gains} }}
        """
        for name in ("flow", "temperature")
    )
    text = f"""
        devices.dcs = {{ url = "opc.tcp://127.0.0.1:4840", security = "none" }}
        [tags]
        {tags}
        {loops}
        [decouplers.mixer]
        kind = "state-feedback"
        loops = ["flow-loop", "temperature-loop"]
        states = ["flow", "temperature"]
        outputs = [
            {{ out = "warm_valve", out_limits = [0, 60] }},
            {{ out = "cold_valve", out_limits = [0, 60] }},
        ]
        a = [[-0.2, 0], [0, -0.2]]
        b = [[45.736, 28.07], [0.174, -0.085]]
        c = [[1, 0], [0, 1]]
    """
    for name in ("flow", "temperature"):
        plant.write(f"{name}_setpoint", plant.values[name])
    return plant, Rig(load_text(folder, text), {name: (plant, name) for name in plant.values})


def step(plant, rig, name, size, seconds):
    rest = dict(plant.values)
    plant.write(f"{name}_setpoint", rest[name] + size)
    times, trace = rig.run(seconds)
    return times, {tag: values - rest[tag] for tag, values in trace.items()}


def test_it_rests_at_the_operating_point():
    plant = Turbine()
    plant.advance(1000)
    assert plant.values["flow"] == pytest.approx(7600, abs=0.05)
    assert plant.values["temperature"] == pytest.approx(124, abs=0.005)


@pytest.mark.parametrize(
    ("setting", "column"),
    [
        ("warm_valve", [45.736, 0.174]),
        ("cold_valve", [28.07, -0.085]),
        ("warm_inlet", [0, 0.088]),
        ("cold_inlet", [0, 0.112]),
    ],
)
def test_small_moves_follow_the_linear_model(setting, column):
    plant, rest = Turbine(), Turbine().values
    plant.write(setting, rest[setting] + 1e-3)
    plant.advance(3)
    moved = np.array([plant.values[name] - rest[name] for name in ("flow", "temperature")])
    assert moved / 1e-3 / (5 * (1 - np.exp(-0.2 * 3))) == pytest.approx(column, abs=1e-3)


def test_mixing_is_nonlinear_and_survives_shut_valves():
    plant = Turbine()
    plant.write("cold_valve", 0)
    plant.advance(1000)
    assert plant.values["temperature"] == pytest.approx(153)
    plant.write("warm_valve", 0)
    plant.advance(1000)
    assert (plant.values["flow"], plant.values["temperature"]) == pytest.approx((0, 153))


# The tables are for a linear loop without limits, so the steps are small.
@pytest.mark.figure
@pytest.mark.parametrize(
    ("gains", "period", "name", "size", "table"),
    [
        (MILD, 0.01, "flow", 1, [0.7077, 0.8436, 1.0210, 1.0542, 1.0190, 1.0005]),
        (FLOW, 0.001, "flow", 1, [0.9993, 1.0017, 1.0014, 1.0006, 1.0001, 1.0000]),
        (TEMPERATURE, 0.01, "temperature", 0.01, [1.0101, 1.0042, 1.0003, 1.0000, 1.0000, 1.0000]),
    ],
    ids=["mild", "flow", "temperature"],
)
@pytest.mark.slow
def test_step_tables(tmp_path, gains, period, name, size, table):
    times, moved = step(*decoupled(tmp_path, f"{gains}, d_weight = 1", period), name, size, 50.1)
    response = np.interp(TIMES, times, moved[name] / size)
    print(f"largest difference {abs(response - table).max():.4f}")
    assert response == pytest.approx(table, abs=0.005)


@pytest.mark.figure
@pytest.mark.parametrize(
    ("name", "size", "other", "bound"),
    [("flow", 380, "temperature", 0.05), ("temperature", 2, "flow", 10)],
)
def test_a_step_in_one_channel_leaves_the_other_alone(tmp_path, name, size, other, bound):
    _, moved = step(*decoupled(tmp_path, MILD, 0.1), name, size, 80)
    assert moved[name][-1] == pytest.approx(size, rel=0.005)
    print(f"{other} moved by {abs(moved[other]).max():.2g}")
    assert abs(moved[other]).max() < bound
