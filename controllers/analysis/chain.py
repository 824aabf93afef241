"""A loop's further linear elements, joined into one."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Complexes
from controllers.laws.elements import Element


class Chain:
    """The law sees series·PV + bypass·(its own output), and the plant has `dead_time` more.

    Raises ValueError if an element cannot run at the period.
    """

    def __init__(self, elements: Sequence[Element], period: float) -> None:
        self._parts = parts = [element.linear_part(period) for element in elements]
        self.dead_time = sum(part.dead_time for part in parts)
        self.bypass_delay = max((part.bypass_delay for part in parts), default=0.0)
        self.poles = np.array([pole for part in parts for pole in part.poles], dtype=complex)
        self.predicts = any(part.bypass for part in parts)

    def __bool__(self) -> bool:
        return bool(self._parts)

    def responses(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """`series` and `bypass`."""
        series, bypass = np.ones_like(s), np.zeros_like(s)
        for part in self._parts:
            if part.series:
                factor = part.series(s)
                series, bypass = series * factor, bypass * factor
            if part.bypass:
                bypass = bypass + part.bypass(s)
        return series, bypass
