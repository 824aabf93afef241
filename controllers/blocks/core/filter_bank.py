"""Many filters, stepped as one array."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.state import Stateful
from controllers.laws.sections import Filter

# Added to every input. A state left to decay turns subnormal, which slows a processor manifold.
_KEEP_NORMAL = 1e-200


def flush_to_zero(values: Floats) -> Floats:
    """Round away what that addition leaves in an output that should be exactly zero."""
    return values + 1e-150 - 1e-150


class FilterBank(Stateful):
    """One filter a column, padded with idle states to the longest.

    A first-order section needs only the diagonal of its filter's matrix. The few entries that
    larger sections have beside it are kept as a list.
    """

    state = ("_state",)

    def __init__(self, filters: Sequence[Filter]) -> None:
        size = len(filters)
        self._state = np.zeros((0, size))
        self._decay, self._gain, self._taps, self._rest = np.zeros((4, 0, size))
        self._couplings: dict[int, tuple[Indexes, Indexes, Floats]] = {}
        self._all_couplings: list[np.ndarray] | None = None
        self.order = 0
        """Of the longest filter."""
        users: defaultdict[Filter, list[int]] = defaultdict(list)
        for column, each in enumerate(filters):
            users[each].append(column)
        for each, columns in users.items():
            if len(each.gain):
                self.load(columns, each)

    def load(self, columns: list[int], new: Filter) -> None:
        """Put a filter in some columns, and leave the others as they are."""
        order, size = len(new.gain), self._state.shape[1]
        if (missing := order - self.order) > 0:
            self.order = order
            self._state, self._decay, self._gain, self._taps, self._rest = (
                np.pad(array, ((0, missing), (0, 0)))
                for array in (self._state, self._decay, self._gain, self._taps, self._rest)
            )
        for array, values in (
            (self._state, np.zeros(order)),
            (self._decay, new.change.diagonal()),
            (self._gain, new.gain),
            (self._taps, new.taps),
            (self._rest, new.rest),
        ):
            array[:order, columns] = values[:, None]
            array[order:, columns] = 0.0
        into, source = np.nonzero(new.change - np.diag(new.change.diagonal()))
        weights = new.change[into, source]
        for column in columns:
            self._couplings.pop(column, None)
            if into.size:
                self._couplings[column] = (into * size + column, source * size + column, weights)
        self._all_couplings = None

    def restart(self, which: Flags, standing_input: Floats | float = 0.0) -> None:
        np.copyto(self._state, self._rest * standing_input, where=which)

    def step(self, changes: Floats, samples: int = 1) -> Floats | float:
        """Advance filters whose input is a signal's change, spread evenly over `samples`."""
        if not self.order:
            return 0.0
        self._state += self.propose(changes if samples == 1 else changes / samples, samples)
        return self.output()

    def propose(self, inputs: Floats, samples: int = 1) -> Floats:
        """How these inputs, held for some samples, would change the states."""
        change = self._decay * self._state
        change += self._gain * (inputs + _KEEP_NORMAL)
        if self._couplings:
            if self._all_couplings is None:
                parts = zip(*self._couplings.values(), strict=True)
                self._all_couplings = [np.concatenate(part) for part in parts]
            into, source, weights = self._all_couplings
            np.add.at(change.reshape(-1), into, weights * self._state.take(source))
        return change if samples == 1 else self._repeated(change, samples)

    def accept(self, change: Floats) -> None:
        self._state += change

    def output(self, state: Floats | None = None) -> Floats:
        """The outputs now, or those of another state or of a change of state."""
        total: Floats = np.einsum("sl,sl->l", self._taps, self._state if state is None else state)
        return total

    def _repeated(self, change: Floats, samples: int) -> Floats:
        """Under a constant input, each change is the one before times the filter's matrix."""
        total = _geometric_sum(1 + self._decay, change, samples, np.multiply)
        if self._couplings:
            order, size = change.shape
            columns = list(self._couplings)
            matrices = np.eye(order) * (1 + self._decay[:, columns].T[:, :, None])
            for matrix, (into, source, weights) in zip(
                matrices, self._couplings.values(), strict=True
            ):
                matrix[into // size, source // size] = weights
            first = change[:, columns].T[:, :, None]
            total[:, columns] = _geometric_sum(matrices, first, samples, np.matmul)[:, :, 0].T
        return total


def _geometric_sum(
    factor: Floats, first: Floats, terms: int, times: Callable[[Floats, Floats], Floats]
) -> Floats:
    """By doubling, so that a scan that is behind does not fall further behind in catching up."""
    total = np.zeros_like(first)
    while terms:
        if terms & 1:
            total = first + times(factor, total)
        first, factor, terms = first + times(factor, first), times(factor, factor), terms >> 1
    return total
