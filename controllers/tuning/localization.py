"""Chooses the localization law's c, k and t from models and a wanted settling time."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats
from controllers.laws.form import require_positive
from controllers.laws.localization import Localization
from controllers.models.process import ProcessModel
from controllers.tuning.result import Tuning, all_with_positive_gain, rounded
from controllers.tuning.search import QUICK, THOROUGH, Demands, Progress, Scorer, minimise

_GENERATIONS = 150
_HORIZONS = 6


def localization(
    models: Sequence[ProcessModel],
    settling: float,
    order: int = 2,
    ms: float = 2.0,
    overshoot: float = 2.0,
    period: float | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """The law that settles (2 % band) within `settling` seconds and works the valve least.

    Zemtsov's thesis takes c from the settling time, and t and k by trial. Here a search takes all
    three, for the least high-frequency gain k/t^(order-1) within the limits on Ms and on
    `overshoot`, in percent. If the time cannot be met, it gives the fastest law that it finds.
    """
    require_positive(settling=settling)
    Localization(1, 1, 1, order)  # checks the order
    plants, action = all_with_positive_gain(models)
    demands = Demands(ms, overshoot)
    expected, accuracy = max(settling, 2 * max(plant.dead_time for plant in plants)), QUICK
    for _ in range(4):
        scorer = Scorer(plants, _HORIZONS * expected, demands, period, accuracy)
        law, cost = _search(scorer, plants, expected, settling, order, period, progress)
        reached, shortfall = demands.check(plants, law, period)
        if cost >= 2:
            expected *= 5  # nothing settled within the horizon
        elif accuracy is QUICK and (shortfall or (cost < 1 and reached > settling)):
            accuracy = THOROUGH
        else:
            break
    if not shortfall and reached > settling:
        shortfall = f"the fastest law found within the limits settles in {reached:.4g} s"
    return Tuning(law, action, {"hf_gain": law.k / law.t ** (order - 1)}, shortfall)


def _search(
    scorer: Scorer,
    plants: Sequence[ProcessModel],
    expected: float,
    settling: float,
    order: int,
    period: float | None,
    progress: Progress | None,
) -> tuple[Localization, float]:
    """The cost is below 1 for a law in time, below 2 for a late one, and above 3 past a limit."""
    horizon, pace = _HORIZONS * expected, 6 / expected
    size = max(float(abs(plant(0.3j * pace))) for plant in plants)

    def values(columns: Floats) -> tuple[Floats, Floats, Floats]:
        """The root of D(s), k and t. The second variable is the integral gain, k·root^order."""
        root, ki, t = (
            pace * 10 ** columns[0],
            pace / size * 10 ** columns[1],
            10 ** columns[2] / pace,
        )
        return root, ki / root**order, np.maximum(t, period or 0)

    def cost(columns: Floats) -> Floats:
        (root, k, t), s = values(columns[..., None]), scorer.s
        common = k / (s * (t * s + 1) ** (order - 1))
        scores = scorer.scores(common * (s + root) ** order, common * root**order, 1.0)
        slowness = scores.settling * horizon / (0.99 * settling)
        effort = np.ravel(size * k / t ** (order - 1))
        in_time = np.where(
            slowness > 1, 1 + scores.settling, 0.5 + np.log10(effort).clip(-9, 9) / 20
        )
        return np.where(scores.excess > 0, 3 + scores.excess, in_time)

    best, least = minimise(cost, [(-0.8, 1.5), (-2.0, 2.0), (-2.5, 0.5)], _GENERATIONS, 0, progress)
    root, k, t = map(float, values(best))
    c = root / 3 if order == 3 else root
    return Localization(rounded(c), rounded(k), rounded(t), order), least
