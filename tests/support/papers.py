"""The papers' plants."""

from controllers import parse_model

HEATER = "66.16*exp(-1.93*s)/(12.72*s^0.5+1)"
SLUDGE = "(175.385*s^2+21.0462*s+0.140308)/(s^3+0.674*s^2+0.06728*s+0.0003952)"
MOTOR = "1.415/(0.006466*s^3+0.09387*s^2+0.1956*s+1)"
SOPDT = "0.5*exp(-s)/(10*s^2+7*s+1)"

_SPRAY_LAGS = "(1.69*s+1)*(1.82*s+1)*(3.8*s+1)"
_LOADS = {
    50: (118.74, 1.0675, 43, 4),
    70: (73.6931, 1.1313, 39, 3),
    90: (48.9919, 1.1723, 28, 3),
    100: (40.6271, 1.1948, 25, 3),
}
SPRAY = {load: f"-{k1}/({_SPRAY_LAGS})" for load, (k1, *_) in _LOADS.items()}
# What the outer controller sees, behind the thesis's inner loop.
SUPERHEATER = {
    load: f"0.07*{k1}/({_SPRAY_LAGS}+0.07*{k1})*{k2}/({lag}*s+1)^{order}"
    for load, (k1, k2, lag, order) in _LOADS.items()
}

heater, sludge, motor, sopdt = map(parse_model, (HEATER, SLUDGE, MOTOR, SOPDT))
