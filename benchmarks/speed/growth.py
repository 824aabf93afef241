"""Whether memory grows."""

import asyncio
import statistics
from collections.abc import Callable, Sequence

from benchmarks.speed.results import Result

_MOST_GROWTH = 2e6
"""The heap grows in steps of up to 1.3 MB, and one of those is no leak."""
_SAMPLES = 200


async def sample(memory: Callable[[], float], seconds: float) -> list[float]:
    samples = []
    for _ in range(_SAMPLES):
        await asyncio.sleep(seconds / _SAMPLES)
        samples.append(memory())
    return samples


def growth(measure: str, samples: Sequence[float]) -> Result:
    """From the first tenth to the last, by medians: a request in progress is no growth."""
    tenth = len(samples) // 10
    first, last = statistics.median(samples[:tenth]), statistics.median(samples[-tenth:])
    ours = f"{first / 1e6:.1f} MB, then {last / 1e6:.1f} MB"
    target = f"at most {_MOST_GROWTH / 1e6:g} MB more"
    return Result(measure, ours, "", target, last - first <= _MOST_GROWTH)
