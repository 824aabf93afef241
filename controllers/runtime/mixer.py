"""The matrices of many decouplers, applied at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.runtime.loop import Decoupler
from controllers.runtime.wiring import Wiring


class _Terms:
    """A sparse matrix, as the list of its entries."""

    def __init__(self, entries: Sequence[tuple[int, int, float]], size: int) -> None:
        table = np.array(entries, dtype=float).reshape(-1, 3)
        self.into, self.source = table[:, :2].T.astype(np.intp)
        self.weight = table[:, 2]
        self._size = size

    def __matmul__(self, values: Floats) -> Floats:
        total = np.bincount(self.into, self.weight * values[self.source], self._size)
        return total.astype(float, copy=False)


class Mixer:
    """u = f·v - k·x for every valve row, and the way back from a valve's limit to its loops."""

    def __init__(
        self, wiring: Wiring, decouplers: Sequence[Decoupler], slots: Mapping[str, int]
    ) -> None:
        shares: list[tuple[int, int, float]] = []
        feedback: list[tuple[int, int, float]] = []
        for decoupler in decouplers:
            loops = [wiring.index[name] for name in decoupler.loops]
            states = [slots[name] for name in decoupler.states]
            f, k = decoupler.matrices.f, decoupler.matrices.k
            for name, f_row, k_row in zip(wiring.valves[decoupler.name], f, k, strict=True):
                valve = wiring.index[name]
                shares += [(valve, loop, w) for loop, w in zip(loops, f_row, strict=True) if w]
                feedback += [(valve, slot, w) for slot, w in zip(states, k_row, strict=True) if w]
        self._shares = _Terms(shares, len(wiring.rows))
        self._feedback = _Terms(feedback, len(wiring.rows))

    def mix(self, outputs: Floats, signals: Floats) -> Floats:
        return self._shares @ outputs - self._feedback @ signals

    def block(self, at_high: Flags, at_low: Flags, no_rise: Flags, no_fall: Flags) -> None:
        """Mark each loop's direction that would press one of its valves further into a limit."""
        valve, loop, same_way = self._shares.into, self._shares.source, self._shares.weight > 0
        no_rise[loop[np.where(same_way, at_high[valve], at_low[valve])]] = True
        no_fall[loop[np.where(same_way, at_low[valve], at_high[valve])]] = True
