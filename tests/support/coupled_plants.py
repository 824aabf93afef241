"""Johansson's quadruple tank, written down apart from the simulator."""

import control
import numpy as np

AREAS = np.array([28, 32, 28, 32])
# The splits, the pumps' constants and the time constants.
TANK_SETTINGS = {
    "quadruple-tank": ((0.70, 0.60), (3.33, 3.35), (62, 90, 23, 30)),
    "quadruple-tank-nmp": ((0.43, 0.34), (3.14, 3.29), (63, 91, 39, 56)),
}


def linear_tank(name):
    """From the pumps' volts to the sensors'. The states are the levels in cm."""
    (g1, g2), (k1, k2), lags = TANK_SETTINGS[name]
    a = np.diag(-1 / np.array(lags))
    a[0, 2], a[1, 3] = AREAS[2] / AREAS[0] / lags[2], AREAS[3] / AREAS[1] / lags[3]
    flows = np.array([[g1 * k1, 0], [0, g2 * k2], [0, (1 - g2) * k2], [(1 - g1) * k1, 0]])
    return control.ss(a, flows / AREAS[:, None], 0.5 * np.eye(2, 4), 0)
