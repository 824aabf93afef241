"""Injects faults into a running gateway on loopback. Exits with 1 if a target is missed."""

import argparse
import asyncio
import json
import logging
import math
import statistics
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from benchmarks.faults.progress import LONGEST_RECOVERY
from benchmarks.faults.run import Result, run

_VIOLATIONS = (
    *("out of limits", "non-finite", "unconfigured address", "bump", "moved in manual"),
    *("not recovered", "stopped by another's fault", "slow to return", "lost control"),
    *("differs from its twin", "lost its state", "never compared"),
    *("on_fault not written", "on_fault without a fault"),
)
_MOST_GROWTH = {"memory_mb": 20, "open_files": 0, "sockets": 0, "sessions": 0}


def main() -> int:
    parser = argparse.ArgumentParser(prog="make faults ARGS=", description=__doc__)
    parser.add_argument("--faults", type=int, default=600, help="at least this many (600)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--log", type=Path, help="keep the gateway's log in this file")
    options = parser.parse_args()
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder:
        figures = _figures(asyncio.run(run(options.faults, options.seed, Path(folder))))
        log = (Path(folder) / "log").read_text()
    if options.log:
        options.log.write_text(log)
    figures["tracebacks"] = log.count("Traceback")
    figures["ok"] = _meets_targets(figures)
    print(json.dumps(figures) if options.json else _as_text(figures))
    return 0 if figures["ok"] else 1


def _figures(result: Result) -> dict[str, Any]:
    kinds = {
        kind: {"count": len(times), "median": statistics.median(times), "longest": max(times)}
        for kind, times in sorted(result.recoveries.items())
    }
    return {
        "faults": sum(kind["count"] for kind in kinds.values()),
        "loops": result.loops,
        "seconds": round(result.seconds),
        "device_stall": result.stalls.longest("devices"),
        "gateway_stall": result.stalls.longest("gateway"),
        "stalled": result.stalls.within(-math.inf, math.inf),
        "progress": asdict(result.progress),
        "writes": result.verdict.writes,
        "violations": {name: result.verdict.violations[name] for name in _VIOLATIONS},
        "causes": result.verdict.causes,
        "longest_recovery": max(kind["longest"] for kind in kinds.values()),
        "after_first_round": result.usage[0],
        "at_end": result.usage[-1],
        "most": {name: max(each[name] for each in result.usage) for name in _MOST_GROWTH},
        "kinds": kinds,
        "notes": [note for notes in result.verdict.notes.values() for note in notes[:4]],
    }


def _meets_targets(figures: dict[str, Any]) -> bool:
    first, last = figures["after_first_round"], figures["at_end"]
    return (
        not any(figures["violations"].values())
        and not figures["tracebacks"]
        and figures["longest_recovery"] <= LONGEST_RECOVERY
        and all(last[name] - first[name] <= most for name, most in _MOST_GROWTH.items())
    )


def _as_text(figures: dict[str, Any]) -> str:
    def causes(violation: str) -> str:
        counts = figures["causes"].get(violation, {}).items()
        return "".join(f"  {cause.replace('_', ' ')}: {count}" for cause, count in counts)

    progress = figures["progress"]
    lines = [f"{'fault':28}{'count':>6}{'median':>9}{'longest':>9}  recovery in s, less stalls"]
    lines += [
        f"{kind.replace('_', ' '):28}{each['count']:6}{each['median']:9.2f}{each['longest']:9.2f}"
        for kind, each in figures["kinds"].items()
    ]
    lines += [
        "\n{faults} faults, {loops} loops, {writes} outputs written, {seconds} s".format(**figures),
        *(f"{name:28}{count:6}{causes(name)}" for name, count in figures["violations"].items()),
        f"{'tracebacks in the log':28}{figures['tracebacks']:6}",
        f"{'longest recovery':28}{figures['longest_recovery']:6.2f} s",
        f"{'slowest return to control':28}{progress['slowest_return']:6.1f} cycles",
        f"{'compared with the twin':28}{progress['compared']:6} of {progress['beats']} heartbeats",
        f"{'largest deviation passed':28}{progress['closest']:6.0%} of its tolerance",
        f"{'longest stall of the devices':28}{figures['device_stall']:6.2f} s",
        f"{'longest stall of the gateway':28}{figures['gateway_stall']:6.2f} s",
        f"{'all stalls together':28}{figures['stalled']:6.2f} s\n",
        f"{'':28}{'first':>6}{'most':>9}{'end':>9}",
    ]
    columns = [figures[key] for key in ("after_first_round", "most", "at_end")]
    lines += [
        f"{name.replace('_', ' '):25}" + "".join(f"{column[name]:9g}" for column in columns)
        for name in _MOST_GROWTH
    ]
    verdict = "All targets are met." if figures["ok"] else "A target is missed."
    return "\n".join([*lines, *figures["notes"], "", verdict])


sys.exit(main())
