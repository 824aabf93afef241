"""What all parts of a run share."""

import asyncio
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path

from benchmarks.speed.results import Result
from benchmarks.speed.rivals import Rivals
from benchmarks.speed.subject import Counts, Subject, gateway

LOOPS = 1000
_EXTRA_SKIPS = 0.001


class Bench:
    def __init__(self, folder: Path, share: float, run_options: Sequence[str]) -> None:
        self.folder, self.rivals = folder, Rivals(folder)
        self._share, self._run_options = share, run_options

    def seconds(self, in_full: float) -> float:
        return in_full * self._share

    def gateway(self, *plants: str) -> AbstractAsyncContextManager[Subject]:
        return gateway("".join(plants), self._run_options)

    async def beside_c(
        self, subject: Subject, period: float, seconds: float
    ) -> tuple[Counts, dict[str, float]]:
        """Over the same time, so that gateway and C loop meet the same disturbances."""
        return await asyncio.gather(subject.over(seconds), self.rivals.sleeper(period, seconds))


def skips(measure: str, counts: Counts, in_c: dict[str, float]) -> Result:
    ticks = counts.cycles + counts.skipped
    met = counts.skipped / ticks <= in_c["skipped"] / in_c["ticks"] + _EXTRA_SKIPS
    peer = f"C loop: {in_c['skipped']} of {in_c['ticks']:,}"
    return Result(measure, f"{counts.skipped:.0f} of {ticks:,.0f}", peer, "at most 0.1 % more", met)
