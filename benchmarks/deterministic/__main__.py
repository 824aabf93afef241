"""Plays seeded faults against the whole service in virtual time. Exits with 1 on a violation."""

import argparse
import json
import os
import sys
import time
from collections import Counter
from multiprocessing import Pool

from benchmarks.deterministic.events import EVENTS_A_CASE, WITH_INVERTED, WITH_STRUCTURES, draw_case
from benchmarks.deterministic.search import shortened, try_seed
from benchmarks.deterministic.world import play

_MOST_SHOWN = 3


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.deterministic", description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="at least this many (100000)")
    parser.add_argument("--seed", type=int, default=1, help="of the first case; the others follow")
    parser.add_argument("--replay", action="store_true", help="print every tick of that one case")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if options.replay:
        return _replay(options.seed)
    seeds = _seeds(options.seed, -(-options.events // EVENTS_A_CASE))
    totals, findings, started = Counter[str](), [], time.monotonic()
    with Pool(os.cpu_count()) as pool:
        for counts, finding in pool.imap(try_seed, seeds):
            totals.update(counts, cases=1)
            if finding:
                print(finding, end="\n\n", file=sys.stderr)
                if len(findings := [*findings, finding.seed]) == _MOST_SHOWN:
                    break
    figures = {**totals, "failing_seeds": findings, "seconds": round(time.monotonic() - started)}
    print(json.dumps(figures) if options.json else _as_text(figures))
    return 1 if findings else 0


def _seeds(first: int, cases: int) -> list[int]:
    """From a low seed, the cases take turns: plain, with structures, with an inverted decoupler."""
    offsets = (0, WITH_STRUCTURES, WITH_INVERTED) if first < WITH_STRUCTURES else (0,)
    return [seed + offset for seed in range(first, first + cases) for offset in offsets][:cases]


def _replay(seed: int) -> int:
    case = draw_case(seed)
    if failure := play(case).failure:
        case, failure = shortened(case, failure)
    outcome = play(case, log_ticks=True, until=failure.at + 1 if failure else None)
    print(*outcome.log, outcome.failure or "No rule is broken.", sep="\n")
    return 1 if failure else 0


def _as_text(figures: dict) -> str:
    failing = figures["failing_seeds"]
    return (
        "{events} events in {cases} cases, {ticks} ticks, {seconds} s\n".format(**figures)
        + f"{figures['closed']} of {figures['loop ticks']} steps of a loop were in closed loop\n"
        + (f"Seeds {failing} fail; see --replay." if failing else "No rule is broken.")
    )


if __name__ == "__main__":
    sys.exit(main())
