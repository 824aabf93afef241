"""Today's code beside release 0.1.0, which is taken from git. The two take turns."""

import asyncio
import itertools
import os
import statistics
import subprocess
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmarks.deterministic.release import unpack_release
from benchmarks.speed.bench import Bench
from benchmarks.speed.large_files import SHAPES, large_file
from benchmarks.speed.results import Result, ms
from benchmarks.speed.subject import COMMAND

_TODAY = Path(__file__).parents[2]
_STEPPER = Path(__file__).with_name("stepper.py")
_CHECKED_LOOPS, _LEAST_GAIN = 10_000, 3
_STEPS_A_ROUND = {1: 40, 1000: 20, 10_000: 5}
_STEP_ROUNDS, _WARM_UP_STEPS, _MOST_LOSS = 200, 200, 1.1


async def check(bench: Bench) -> AsyncIterator[Result]:
    versions, path = _versions(bench), bench.folder / "large.toml"
    for name, shape in SHAPES.items():
        path.write_text(large_file(shape, shape.devices * 2))
        for version in versions:  # compiles the modules, as an installation does
            await asyncio.to_thread(_check_time, version, path)
        path.write_text(large_file(shape, _CHECKED_LOOPS))
        for options in [], ["--json"]:
            ours, theirs = await asyncio.to_thread(_check_times, versions, path, *options)
            measure = f"CPU of `{' '.join(['check', *options])}`: {name}"
            peer = f"0.1.0: {theirs:.1f} s, {theirs / ours:.1f} times as much"
            met = theirs >= _LEAST_GAIN * ours
            yield Result(measure, f"{ours:.1f} s", peer, f"{_LEAST_GAIN} times", met)


async def step(bench: Bench) -> AsyncIterator[Result]:
    versions, rounds = _versions(bench), max(round(bench.seconds(_STEP_ROUNDS)), 2)
    for some_idle, kind, loops in itertools.product(
        (False, True), ("PID", "FOPID"), _STEPS_A_ROUND
    ):
        if some_idle and loops == 1:
            continue
        times = await asyncio.to_thread(_step_times, versions, kind, loops, some_idle, rounds)
        low, ratio, high = statistics.quantiles(ours / theirs for ours, theirs in times)
        ours, theirs = map(statistics.median, zip(*times, strict=True))
        yield Result(
            f"`Bank.step`, {loops:,} {kind}{', a tenth in manual or off' * some_idle}",
            f"{ms(ours)}, {ratio:.2f} times (quartiles {low:.2f} and {high:.2f})",
            f"0.1.0: {ms(theirs)}",
            f"at most {_MOST_LOSS} times",
            ratio <= _MOST_LOSS,
        )


def _versions(bench: Bench) -> list[dict[str, Any]]:
    """How to start a process of today's code, and one of the release."""
    if not (release := bench.folder / "release").exists():
        unpack_release(release)
    common = {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(bench.folder / "bytecode"),
    }
    return [
        {"cwd": root, "env": os.environ | common | {"PYTHONPATH": str(root)}}
        for root in (_TODAY, release)
    ]


def _check_times(versions: list[dict[str, Any]], *arguments: object) -> tuple[float, float]:
    """Today's runs again and again while the release runs once, so both meet the same noise."""
    today, release = versions
    with ThreadPoolExecutor(1) as pool:
        theirs = pool.submit(_check_time, release, *arguments)
        ours = [_check_time(today, *arguments)]
        while not theirs.done():
            ours.append(_check_time(today, *arguments))
    return statistics.mean(ours), theirs.result()


def _check_time(version: dict[str, Any], *arguments: object) -> float:
    command = [*COMMAND, "check", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, **version) as child:
        _pin(child)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"check failed in {version['cwd']}")
    return usage.ru_utime + usage.ru_stime


def _pin(child: subprocess.Popen[Any]) -> None:
    """All to one core, as the cores of a shared machine differ in speed."""
    os.sched_setaffinity(child.pid, {max(os.sched_getaffinity(0))})


def _step_times(
    versions: list[dict[str, Any]], kind: str, loops: int, some_idle: bool, rounds: int
) -> list[list[float]]:
    """For each round, the time of a step in each version."""
    command = sys.executable, _STEPPER, kind, str(loops), str(some_idle)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        children = [stack.enter_context(subprocess.Popen(command, **pipes, **x)) for x in versions]
        for child in children:
            _time_of_step(child, _WARM_UP_STEPS)
            _pin(child)
        steps = _STEPS_A_ROUND[loops]
        times = [[_time_of_step(child, steps) for child in children] for _ in range(rounds)]
    if any(child.returncode for child in children):
        raise RuntimeError(f"{_STEPPER.name} failed")
    return times


def _time_of_step(child: subprocess.Popen[str], steps: int) -> float:
    print(steps, file=child.stdin, flush=True)
    return float(child.stdout.readline())
