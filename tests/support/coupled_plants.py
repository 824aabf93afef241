"""The coupled plants and the bundled designs for them, written down apart from the product."""

from dataclasses import dataclass

import control
import numpy as np
from scipy.integrate import odeint

AREAS = np.array([28, 32, 28, 32])
# The splits, the pumps' constants, the time constants and the volts at rest.
TANK_SETTINGS = {
    "quadruple-tank": ((0.70, 0.60), (3.33, 3.35), (62, 90, 23, 30), 3.0),
    "quadruple-tank-nmp": ((0.43, 0.34), (3.14, 3.29), (63, 91, 39, 56), 3.15),
}


def linear_tank(name):
    """From the pumps' volts to the sensors'. The states are the levels in cm."""
    (g1, g2), (k1, k2), lags, _ = TANK_SETTINGS[name]
    a = np.diag(-1 / np.array(lags))
    a[0, 2], a[1, 3] = AREAS[2] / AREAS[0] / lags[2], AREAS[3] / AREAS[1] / lags[3]
    flows = np.array([[g1 * k1, 0], [0, g2 * k2], [0, (1 - g2) * k2], [(1 - g1) * k1, 0]])
    return control.ss(a, flows / AREAS[:, None], 0.5 * np.eye(2, 4), 0)


def tank(name):
    """The rates of the levels in volts, for the pumps' moves from rest; and the levels at rest."""
    (g1, g2), (k1, k2), lags, volts = TANK_SETTINGS[name]
    q1, q2 = k1 * volts, k2 * volts
    flows = np.array(
        [g1 * q1 + (1 - g2) * q2, g2 * q2 + (1 - g1) * q1, (1 - g2) * q2, (1 - g1) * q1]
    )
    rest = 0.5 * flows * lags / (2 * AREAS)

    def rates(levels, _, moves):
        out, (q1, q2) = flows * np.sqrt(levels / rest), (volts + moves) * (k1, k2)
        into = [g1 * q1 + out[2], g2 * q2 + out[3], (1 - g2) * q2, (1 - g1) * q1]
        return 0.5 * (into - out) / AREAS

    return rates, rest


def turbine():
    """The same for flow and temperature, and moves of the cold and the warm valve."""

    def mixed(moves):
        flows = (np.array([30.2, 14.7]) + moves) * (140.346, 228.676)
        return np.array([flows.sum(), flows @ (101, 153) / flows.sum()])

    return lambda state, _, moves: (mixed(moves) - state) / 5, mixed(0)


@dataclass
class Steps:
    """A step of each setpoint in turn. The times are those of the steps and of the end."""

    plant: tuple
    period: float
    times: tuple
    setpoints: tuple

    def iae(self, gains, mixer=((1, 0), (0, 1))):
        """Own and other, for each step, under two Tustin PIs (kc, ti) that feed the `mixer`."""
        (rates, state), (first, second, end) = (
            self.plant,
            np.rint(np.divide(self.times, self.period)).astype(int),
        )
        kc, ti = np.transpose(gains)
        if not isinstance(mixer, control.StateSpace):
            mixer = control.ss([], [], [], mixer, self.period)
        wanted, inner = state[:2].copy(), np.zeros(mixer.nstates)
        integral, errors = np.zeros(2), [np.zeros(2)]
        for tick in range(end + 1):
            for loop in np.flatnonzero(np.equal(tick, (first, second))):
                wanted[loop] = self.setpoints[loop]
            errors.append(wanted - state[:2])
            integral += self.period * (errors[-1] + errors[-2]) / 2
            laws = kc * (errors[-1] + integral / ti)
            moves, inner = mixer.C @ inner + mixer.D @ laws, mixer.A @ inner + mixer.B @ laws
            state = odeint(rates, state, [0, self.period], (moves,), rtol=1e-10)[1]
        sizes = abs(np.array(errors[1:]))
        one, two = (
            np.trapezoid(x, dx=self.period, axis=0) for x in np.split(sizes, [first, second])[1:]
        )
        return [*one, *two[::-1]]


def inverted(upper, lower, period):
    """w = v + D·w. Each element of D, a numerator and a denominator, gives its mean over a period."""
    difference = control.tf([1, -1], [period], period)
    areas = (control.tf(above, [*below, 0]).sample(period) for above, below in (upper, lower))
    elements = (control.ss((each * difference).minreal()) for each in areas)
    swap, same = (control.ss([], [], [], x, period) for x in (np.eye(2)[::-1], np.eye(2)))
    return control.feedback(same, control.append(*elements) * swap, sign=1)


_TANK = Steps(tank("quadruple-tank"), 1, (10, 310, 610), (6.5, 6.75))
_NMP = Steps(tank("quadruple-tank-nmp"), 5, (60, 1860, 3660), (6.5, 6.75))
_TURBINE = Steps(turbine(), 0.1, (10, 40, 70), (7980, 126))
_LEAD = np.array([5, 1])
_inv = np.linalg.inv

# Over 300 minutes, in minutes, from a separate simulation of the linear model at 0.1 minutes.
COLUMN_IAE = {
    "column-single": [4.590, 16.76, 32.46, 3.374],
    "column-static": [5.089, 4.883, 14.00, 2.328],
    "column-inverted": [2.218, 0, 6.539, 0],
    "column-static-tight": [21.10, 9.784, 7.428, 6.749],
}
DESIGNS = {
    "quadruple-tank-single": (_TANK, [(3, 30), (2.7, 40)]),
    "quadruple-tank-static": (
        _TANK,
        [(7.74, 30), (7.63, 40)],
        _inv([[2.581, 1.484], [1.405, 2.827]]),
    ),
    "quadruple-tank-inverted": (
        _TANK,
        [(3, 30), (2.7, 40)],
        inverted(
            ([-0.4 * 3.35 / (0.7 * 3.33)], [23, 1]), ([-0.3 * 3.33 / (0.6 * 3.35)], [30, 1]), 1
        ),
    ),
    "quadruple-tank-nmp-crossed": (_NMP, [(0.5, 110), (0.5, 150)], [[0, 1], [1, 0]]),
    "quadruple-tank-nmp-static": (
        _NMP,
        [(0.5, 110), (0.5, 150)],
        _inv([[1.519, 2.443], [2.545, 1.591]]),
    ),
    "turbine-wrong-single": (_TURBINE, [(0.0356, 5), (5.75, 5)]),
    "turbine-wrong-static": (_TURBINE, [(5, 5), (5, 5)], _inv([[140.35, 182.9], [-0.34, 0.87]])),
    "turbine-wrong-inverted": (
        _TURBINE,
        [(0.0356, 5), (5.75, 5)],
        inverted((-182.9 / 140.35 * _LEAD, [6, 1]), (0.34 / 0.87 * _LEAD, [6, 1]), 0.1),
    ),
}
COMPARED = [*COLUMN_IAE, *DESIGNS, "column-steps", "column-step-test"]
"""The scenarios that have tests of their own."""
