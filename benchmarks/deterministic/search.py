"""Plays many cases, and boils a failing one down to the events that matter."""

from collections import Counter
from typing import NamedTuple

from benchmarks.deterministic.configuration import configuration
from benchmarks.deterministic.events import Case, draw_case
from benchmarks.deterministic.wishes import Wishes
from benchmarks.deterministic.world import Failure, play


class Finding(NamedTuple):
    seed: int
    case: Case
    failure: Failure

    def __str__(self) -> str:
        scheme = self.case.scheme
        return "\n".join(
            [
                f"Seed {self.seed} fails, and {len(self.case.events)} of its events are enough.",
                configuration(scheme, Wishes(scheme).on_disk),
                *map(repr, (scheme.devices, *scheme.valves)),
                "",
                *map(str, (*self.case.events, self.failure)),
            ]
        )


def try_seed(seed: int) -> tuple[Counter[str], Finding | None]:
    failure, counts, _ = play(case := draw_case(seed))
    return counts, failure and Finding(seed, *shortened(case, failure))


def shortened(case: Case, failure: Failure) -> tuple[Case, Failure]:
    """Leaves out ever smaller stretches of events, for as long as the same rule is broken."""
    events = [event for event in case.events if event.at <= failure.at]
    stretch = max(len(events) // 2, 1)
    while stretch:
        start = 0
        while start < len(events):
            fewer = events[:start] + events[start + stretch :]
            found = play(Case(case.scheme, fewer), until=failure.at + 1).failure
            if found and found.rule == failure.rule:
                events, failure = fewer, found
            else:
                start += stretch
        stretch //= 2
    return Case(case.scheme, events), failure
