"""One step of a plant that is not linear."""

from collections.abc import Callable

from controllers.arrays import Floats


def runge_kutta_step(rates: Callable[[Floats], Floats], state: Floats, step: float) -> Floats:
    """Of fourth order. scipy's solvers take longer to start than a plant has for a step."""
    k1 = rates(state)
    k2 = rates(state + step / 2 * k1)
    k3 = rates(state + step / 2 * k2)
    k4 = rates(state + step * k3)
    return state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
