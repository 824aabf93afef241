"""Designs a decoupler, and tells what each loop then sees."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Complexes, Floats
from controllers.laws import decoupling
from controllers.models.process import ProcessModel
from controllers.tuning.reduction import time_constants


@dataclass(frozen=True, eq=False)
class DecouplerDesign:
    matrices: decoupling.Decoupling
    relative_gains: Floats | None
    """None for a plant without a finite, invertible static gain."""
    channels: list[ProcessModel]
    """What each loop sees. Empty for a static decoupler, which knows no dynamics."""
    hidden_poles: Complexes
    """The plant's zeros, which state feedback turns into poles that no loop can see."""

    @property
    def sound(self) -> bool:
        """Whether the hidden poles all decay."""
        return bool((self.hidden_poles.real < 0).all())


def decouple_static(gain: ArrayLike) -> DecouplerDesign:
    """From the static gains: a row for each measurement, a column for each valve."""
    matrices = decoupling.static_decoupling(gain)
    return DecouplerDesign(matrices, decoupling.relative_gain_array(gain), [], np.zeros(0, complex))


def cautious_time_constant(
    gain: ArrayLike, models: Sequence[ProcessModel], period: float = 0.0
) -> float:
    """For loops behind a static decoupler, when only each loop's own dynamics are known.

    The decoupler is exact at rest only, so slow enough loops are stable on any plant that settles.
    This is the slowest model's lags and dead time, times the largest row sum of |Λ|, by which the
    decoupler magnifies a difference between the elements. It is a rule of thumb, not a guarantee.

    >>> cautious_time_constant(np.eye(2), [ProcessModel.from_polynomials([1], [10, 1], 2)])
    12.0
    """
    slowest = max(abs(time_constants(each)).sum() + each.dead_time for each in models)
    return float((slowest + period) * abs(decoupling.relative_gain_array(gain)).sum(axis=1).max())


def decouple(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> DecouplerDesign:
    """By state feedback, for dx/dt = a·x + b·u, y = c·x.

    >>> design = decouple([[-0.2, 0], [0, -0.2]], [[45.736, 28.07], [0.174, -0.085]], np.eye(2))
    >>> [str(channel) for channel in design.channels], float(design.relative_gains[0, 0].round(4))
    (['1/s', '1/s'], 0.4432)
    """
    matrices = decoupling.state_feedback_decoupling(a, b, c)
    orders = decoupling.channel_orders(a, b, c)
    dynamics, inputs, outputs = (np.array(each, dtype=float) for each in (a, b, c))
    try:
        relative_gains = decoupling.relative_gain_array(
            outputs @ np.linalg.solve(-dynamics, inputs)
        )
    except ValueError:
        relative_gains = None
    channels = [ProcessModel.power(-n) for n in orders]
    return DecouplerDesign(matrices, relative_gains, channels, matrices.hidden_poles)
