"""Nyquist's criterion: counts a closed loop's unstable poles from its loop gain."""

import numpy as np

from controllers.analysis.contour import UndecidedError
from controllers.analysis.open_loop import OpenLoop
from controllers.arrays import Floats


def objection(loop: OpenLoop, crossovers: Floats) -> str:
    """Why the loop is unstable, if it is."""
    trace = loop.trace
    if loop.drifts:
        return "a zero at the origin hides an integrator from the feedback, so it drifts"
    if loop.dead_time and not loop.sampled and trace.logs[-1].real >= -1e-9:
        return "its gain stays above 1 at high frequency, which no loop with dead time survives"
    if trace.slope(0) < -1e-3 and trace.logs[0].real < 0:
        raise UndecidedError("its integral action is too weak to compute with")

    # 1 + L can circle the origin only while |L| > 1, and there it turns as L does. So the count
    # needs only the phase at the two ends of each such stretch.
    ends = [2 * round(phase / (2 * np.pi)) for phase in loop(crossovers).imag]
    starts_above = trace.logs[0].real > 0
    if starts_above:
        ends.insert(0, trace.half_turns(0))
    if len(ends) % 2:
        at_nyquist = round(loop(trace.x[-1:]).imag[0] / np.pi) if loop.sampled else None
        ends.append(trace.half_turns(-1) if at_nyquist is None else at_nyquist)
    poles = loop.unstable_poles + sum(ends[::2]) - sum(ends[1::2])
    sign_turns = ends[0] if starts_above else 0
    if loop.inner:
        inner_poles = loop.inner.half_turns(0) - round(loop.inner.logs[-1].imag / np.pi)
        if loop.unstable_poles + inner_poles < 0:
            raise UndecidedError("rounding errors drown its frequency response")
        poles, sign_turns = poles + inner_poles, sign_turns + loop.inner.half_turns(0)
    if poles < 0:
        raise UndecidedError("rounding errors drown its frequency response")
    if poles == 0:
        return ""
    if starts_above and sign_turns % 2 and not loop.unstable_poles:
        return "the feedback is positive, so it runs away; check the action and the signs"
    count = "1 pole" if poles == 1 else f"{poles} poles" if poles < 1000 else "many poles"
    return f"the closed loop has {count} that {'does' if poles == 1 else 'do'} not decay"
