"""From a transfer function to its step response, by one FFT.

This is Lubich's convolution quadrature with the second-order backward difference. It needs only
the function's values in the right half-plane, so fractional orders and dead time cost nothing.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes, Floats

Transfer = Callable[[Complexes], Complexes]

# The FFT is periodic: what happens after its span returns, damped by e to this power.
_DAMPING = 22.0
_STEPS = 2**14


class StepGrid:
    """`steps` equal steps up to `horizon`, and the points `s` at which to evaluate for them.

    With `sampled`, a step is one period of a sampled system, whose response is then exact.
    `growth` is the rate of the fastest growing mode.
    """

    def __init__(
        self, horizon: float, steps: int, *, sampled: bool = False, growth: float = 0.0
    ) -> None:
        step, span = horizon / steps, 2 * steps
        decay = _DAMPING / span + growth * step
        self.times = np.linspace(0, horizon, steps, endpoint=False)
        log_z = decay + 2j * np.pi * np.arange(steps + 1) / span
        difference = -np.expm1(-log_z)
        rule = log_z if sampled else difference + difference**2 / 2
        self.s: Complexes = np.asarray(rule / step, dtype=complex)
        self._step, self._log_z = step, log_z
        self._unit_step = 1 / (difference if sampled else self.s * step)
        self._undo_decay = np.exp(decay * np.arange(steps))

    def delay(self, dead_time: float) -> Complexes:
        """In place of e^(-Ls) at `s`: a shift along the grid, which keeps an edge from ringing."""
        whole, part = divmod(dead_time / self._step, 1)
        return np.asarray(np.exp(-whole * self._log_z) * (1 + part * np.expm1(-self._log_z)))

    def response(self, values: Complexes) -> Floats:
        """At `times`, from the values at `s` along the last axis."""
        damped = np.fft.irfft(values * self._unit_step)[..., : len(self.times)]
        return np.asarray(damped * self._undo_decay)

    def adjoint(self, weights: Floats) -> Complexes:
        """The w for which Σ weights·response(values) is Re Σ w·values, along the last axis."""
        steps = len(self.times)
        spectrum = np.fft.rfft(weights * self._undo_decay, 2 * steps).conj() / steps
        spectrum[..., [0, -1]] /= 2
        return np.asarray(spectrum * self._unit_step)


def step_at(transfer: Transfer, times: ArrayLike, growth: float = 0.0) -> Floats:
    """The unit step response at any times; zero up to and at time 0."""
    at = np.asarray(times, dtype=float)
    if not np.isfinite(at).all() or growth * at.max(initial=0) > 500:
        raise ValueError("the step response grows too large to compute at these times")
    result, left = np.zeros(at.shape), at > 0
    while left.any():
        # A grid is coarse for its own early times, so those get a finer one.
        last = at[left].max()
        grid = StepGrid(last * 1.25, _STEPS, growth=growth)
        served = left & (at > last / 16)
        result[served] = np.interp(at[served], grid.times, grid.response(transfer(grid.s)))
        left &= ~served
    return result
