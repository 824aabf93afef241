import numpy as np
import pytest
from scipy import signal

from sim_plants import Superheater
from tests.support.banks import H_INFINITY
from tests.support.virtual import Rig, load_text, settling_time

LOADS = (50, 70, 90, 100)
SETTLING = {
    'kind = "localization", c = 0.017, k = 35, t = 20': (691, 545, 642, 672),
    'kind = "localization", c = 0.008, k = 4878, t = 1, order = 3': (322, 335, 358, 366),
    'kind = "pid", kp = 0.661, ki = 0.0058, kd = 17.1, tf = 0.1, d_weight = 1': (
        451,
        714,
        839,
        882,
    ),
    f'kind = "transfer-function", num = {H_INFINITY.num}, den = {H_INFINITY.den}': (
        325,
        595,
        712,
        750,
    ),
}
# The table is for the linear loop, and at half load the valve is 0.6 % from shut.
STEP = -1e-5


@pytest.mark.parametrize(
    ("load", "k1", "k2", "lag", "order", "rest"),
    [
        (50, -118.74, 1.0675, 43, 4, 0.5952),
        (50.1, -73.6931, 1.1313, 39, 3, 5.849),
        (70, -73.6931, 1.1313, 39, 3, 9.66),
        (80, -48.9919, 1.1723, 28, 3, 11.79),
        (90, -48.9919, 1.1723, 28, 3, 11.09),
        (100, -40.6271, 1.1948, 25, 3, 7.32),
    ],
)
def test_valve_step_follows_the_transfer_functions(load, k1, k2, lag, order, rest):
    plant, times, trace = Superheater(load), np.arange(0, 400, 2.0), []
    plant.write("spray_valve", rest + 1)
    for _ in times:
        trace.append(
            [plant.values["inlet_temperature"] - 470, plant.values["outlet_temperature"] - 540]
        )
        plant.advance(2)

    spray = np.polymul(np.polymul([1.69, 1], [1.82, 1]), [3.8, 1])
    whole = np.polymul(spray, (np.poly1d([lag, 1]) ** order).coeffs)
    for actual, system in zip(
        np.transpose(trace), [([k1], spray), ([k1 * k2], whole)], strict=True
    ):
        assert actual == pytest.approx(signal.step(system, T=times)[1] / 100, abs=1e-8)


def test_temperatures_stay_continuous_while_the_load_moves():
    plant = Superheater(100)
    plant.write("spray_valve", 20)
    for load in (100, 50, 75, 50, 55, 100):
        before = [plant.values[f"{end}_temperature"] for end in ("inlet", "outlet")]
        plant.write("load", load)
        plant.advance(1e-3)
        after = [plant.values[f"{end}_temperature"] for end in ("inlet", "outlet")]
        assert after == pytest.approx(before, abs=2e-3)
        plant.advance(90)


def test_disturbances_act_on_both_temperatures():
    plant = Superheater(100)
    plant.write("inlet_disturbance", 2)
    plant.write("outlet_disturbance", -5)
    plant.advance(2000)
    assert plant.values["inlet_temperature"] == pytest.approx(472)
    assert plant.values["outlet_temperature"] == pytest.approx(540 + 2 * 1.1948 - 5)


@pytest.mark.slow
@pytest.mark.figure
def test_settling_table(tmp_path):
    """All sixteen cascades in one bank, each with the thesis's inner loop."""
    cases = [(controller, load) for controller in SETTLING for load in LOADS]
    text, places = ['devices.dcs = { url = "opc.tcp://127.0.0.1:4840", security = "none" }'], {}
    for n, (controller, load) in enumerate(cases):
        plant = Superheater(load)
        for name in plant.values:
            places[f"{name}{n}"] = plant, name
            text.insert(1, f'tags.{name}{n} = {{ device = "dcs", address = "s={name}{n}" }}')
        text.append(f"""
            [loops.outer{n}]
            period = "50ms"
            pv = "outlet_temperature{n}"
            setpoint = 540
            out = "inner{n}"
            mode = "auto"
            action = "reverse"
            controller = {{ {controller} }}
            [loops.inner{n}]
            period = "50ms"
            pv = "inlet_temperature{n}"
            out = "spray_valve{n}"
            out_limits = [0, 100]
            mode = "cascade"
            action = "direct"
            controller = {{ kind = "pid", kp = 7 }}
        """)
    rig = Rig(load_text(tmp_path, "\n".join(text)), places)
    for n in range(len(cases)):
        rig.bank.set_setpoint(f"outer{n}", 540 + STEP)

    times, trace = rig.run(1100)

    responses = [(trace[f"outlet_temperature{n}"] - 540) / STEP for n in range(len(cases))]
    settled = np.reshape([settling_time(times, each) for each in responses], (4, 4))
    print(settled.round(), f"overshoot {responses[0].max() - 1:.1%}")
    assert settled == pytest.approx(np.array(list(SETTLING.values())), rel=0.03)
    assert responses[0].max() == pytest.approx(1.076, abs=0.002)
