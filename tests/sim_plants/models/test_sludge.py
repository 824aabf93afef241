import numpy as np
import pytest
from scipy import integrate, signal

from sim_plants import Sludge

NAMES = "biomass", "substrate", "recycled_biomass"


def test_it_rests_at_the_equilibrium():
    plant = Sludge()
    plant.advance(100 * 3600)
    assert [plant.values[name] for name in NAMES] == pytest.approx([285, 15.3846, 570], abs=1e-4)


def test_a_small_step_follows_the_transfer_function():
    plant, hours, response = Sludge(), np.arange(0, 60, 2.0), []
    plant.write("dilution", 0.05 + 1e-7)
    for _ in hours:
        response.append((plant.values["substrate"] - 200 / 13) / 1e-7)
        plant.advance(7200)
    linear = [175.385, 21.0462, 0.140308], [1, 0.674, 0.06728, 0.0003952]
    assert response == pytest.approx(signal.step(linear, T=hours)[1], rel=1e-4)


def test_a_large_step_follows_the_nonlinear_equations():
    def rates(_, x, u=0.12, inflow=350):
        m = 0.15 * x[1] / (100 + x[1])
        return [
            m * x[0] - 1.6 * u * x[0] + 0.6 * u * x[2],
            -m * x[0] / 0.65 - 1.6 * u * x[1] + inflow * u,
            1.6 * u * x[0] - 0.8 * u * x[2],
        ]

    plant = Sludge()
    plant.start_with({"dilution": 0.12, "inflow_substrate": 350})
    plant.advance(20 * 3600)
    exact = integrate.solve_ivp(rates, (0, 20), [285, 200 / 13, 570], rtol=1e-10).y[:, -1]
    assert [plant.values[name] for name in NAMES] == pytest.approx(exact, rel=1e-6)
